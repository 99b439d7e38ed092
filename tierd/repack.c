#include "tierd/repack.h"

#include <errno.h>
#include <string.h>

#include "backend/archive/frame.h"
#include "backend/base/clock.h"

#define LIVE_PERCENT_MIN 70
/* Each generation ends with a short pack, and each pack costs a restore a request. */
#define SMALL_PACK_BYTES (2 * MIB)
#define SMALL_PACKS_MIN 16
#define COOLING_BYTES_MIN MIB

static const struct {
    const char *name;
    int days;
    bool archived; /* it cannot be read without thawing */
} classes[] = {
    {"STANDARD_IA", 30, false}, {"ONEZONE_IA", 30, false},   {"GLACIER_IR", 90, false},
    {"GLACIER", 90, true},      {"DEEP_ARCHIVE", 180, true},
};

static size_t class_index(const char *storage_class)
{
    size_t i = 0;
    while (i < COUNT_OF(classes) && strcmp(classes[i].name, storage_class) != 0)
        i++;
    return i;
}

int64_t repack_minimum_age_ns(struct publisher *publisher, const char *storage_class)
{
    int64_t chosen_ns = settings_integer(publisher->config->settings, "backup.cold-min-age");
    size_t i = class_index(storage_class);

    if (!*storage_class || strcmp(storage_class, "STANDARD") == 0)
        return 0;
    return chosen_ns > 0 || i == COUNT_OF(classes) ? chosen_ns : classes[i].days * DAY_NS;
}

/* The listing has the class, since a lifecycle rule may have changed it. */
static bool may_move(struct publisher *publisher, const struct survey *survey,
                     const struct survey_pack *pack)
{
    const struct object_info *info = listing_find(&survey->listing, pack_key(pack->row.pack).text);
    if (!info || pack->damaged || pack->has_suspect || pack->live_bytes == 0 ||
        survey_reserves(survey, pack->row.pack))
        return false;

    size_t i = class_index(info->storage_class);
    int64_t age_ns = repack_minimum_age_ns(publisher, info->storage_class);
    return (i == COUNT_OF(classes) || !classes[i].archived) &&
           (age_ns == 0 || survey->now_ns - pack->row.created_ns >= age_ns);
}

static uint64_t live_size(const struct survey_pack *pack)
{
    return (uint64_t)((double)pack->row.size * (double)pack->live_bytes /
                      (double)MAX(pack->row.stored_bytes, 1));
}

/* One that is full of tiny blobs would come out as small again, at every prune. */
static bool is_small(const struct survey_pack *pack)
{
    return pack->row.size < SMALL_PACK_BYTES && pack->live_blobs < PACK_BLOBS_MAX / 2;
}

static int compare_live_sizes(const void *a, const void *b)
{
    uint64_t one = live_size(*(struct survey_pack *const *)a);
    uint64_t other = live_size(*(struct survey_pack *const *)b);
    return (one > other) - (one < other);
}

static uint64_t choose(struct publisher *publisher, struct survey *survey, uint64_t limit_bytes)
{
    AUTO(free) struct survey_pack **packs = NEW_ARRAY(struct survey_pack *, survey->packs.count);
    size_t count = 0;
    bool has_cold_class = !settings_is(publisher->config->settings, "backup.cold-class", "");
    uint64_t small_packs = 0;
    uint64_t cooling_bytes = 0;
    uint64_t chosen_bytes = 0;
    uint64_t stored_bytes = 0;

    MAP_EACH (slot, &survey->packs) {
        struct survey_pack *pack = slot->value;
        if (!may_move(publisher, survey, pack))
            continue;
        packs[count++] = pack;
        small_packs += is_small(pack);
        cooling_bytes += has_cold_class && !pack->warm && !pack->row.cold ? live_size(pack) : 0;
    }
    qsort(packs, count, sizeof(struct survey_pack *), compare_live_sizes);
    for (size_t i = 0; i < count && chosen_bytes < limit_bytes; i++) {
        struct survey_pack *pack = packs[i];
        pack->moving = pack->live_bytes * 100 < pack->row.stored_bytes * LIVE_PERCENT_MIN ||
                       (small_packs >= SMALL_PACKS_MIN && is_small(pack)) ||
                       (cooling_bytes >= COOLING_BYTES_MIN && !pack->warm && !pack->row.cold);
        chosen_bytes += pack->moving ? live_size(pack) : 0;
        stored_bytes += pack->moving ? pack->live_bytes : 0;
    }
    return stored_bytes;
}

struct moving {
    struct publisher *publisher;
    struct survey *survey;
    struct packer *packer;
    uint64_t done_bytes;
    uint64_t total_bytes;
};

static int move_blob(void *context, const struct blob *blob, struct error *error)
{
    struct moving *moving = context;
    const struct survey_pack *pack = map_get(&moving->survey->packs, blob->frame.pack);
    AUTO_BUFFER struct buffer stored = {0};

    if (!marks_has(&moving->survey->live, blob->number) || !pack->moving ||
        marks_has(&moving->survey->replaced, blob->number))
        return 0;
    if (progress_report(moving->publisher->progress, "repacking", moving->done_bytes,
                        moving->total_bytes) < 0)
        return error_set(error, -ECANCELED, "interrupted");
    moving->done_bytes += blob->stored_length;

    TRY(blob_read_stored(moving->publisher->archive, blob, &stored, error));
    struct packer_item item = {*blob, stored.data, PACKER_DELTA, !pack->warm, 0};
    if (blob->chain == 0) {
        int same =
            blob_matches(moving->publisher->head, blob->number, stored.data, stored.length, error);
        TRY(same ? same
                 : error_set(error, -EBADMSG, "%s is damaged", pack_key(pack->row.pack).text));
        item.kind =
            frame_looks_incompressible(stored.data, stored.length) ? PACKER_RAW : PACKER_PLAIN;
    }
    return packer_add(moving->packer, &item, error);
}

int repack(struct publisher *publisher, struct survey *survey, struct packer *packer,
           uint64_t limit_bytes, struct error *error)
{
    struct moving moving = {publisher, survey, packer, 0, choose(publisher, survey, limit_bytes)};
    return moving.total_bytes > 0 ? blob_each(publisher->head, move_blob, &moving, error) : 0;
}
