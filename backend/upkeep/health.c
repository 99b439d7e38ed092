/*
 * The state of the local copies, as JSON. It is worked out from the map and the list of disks each
 * time, never from counters that a task keeps, so it is true whether or not upkeep has run.
 */
#include <string.h>

#include "backend/base/text.h"
#include "backend/base/wire.h"
#include "backend/upkeep/adaptive/adaptive.h"
#include "backend/upkeep/disks.h"
#include "backend/upkeep/safety/exposure.h"
#include "backend/upkeep/safety/facts.h"
#include "backend/upkeep/safety/repair_stripe.h"
#include "backend/upkeep/safety/scrub.h"
#include "backend/upkeep/tasks.h"

#define PATHS_MAX 100
/* Bounds the queries behind one `status`; repair records the files of the other segments. */
#define SEARCHED_SEGMENTS_MAX 256

/* Even a disk that was declared failed is read when nothing else is left. */
static bool beyond_reach(const struct disk_list *disk_list, const struct stripe_info *stripe,
                         size_t slot)
{
    uint32_t readable = 0;
    for (size_t i = 0; i < stripe->n; i++) {
        const struct disk_info *disk = disk_list_find(disk_list, stripe->shards[i].disk);
        bool good = disk && disk->online && !stripe->shards[i].stale;
        if (good && stripe->layout == STRIPE_BLOCK && i == slot)
            return false;
        readable += good;
    }
    return readable < stripe->k;
}

static void add_files_of(struct volume *volume, uint64_t segment, struct map *files)
{
    AUTO(free) struct extent *extents = NULL;
    size_t count = 0;
    if (volume_segment_extents(volume, segment, &extents, &count) < 0)
        return;
    for (size_t i = 0; i < count; i++)
        map_put(files, extents[i].inode, files);
}

/* Without a backup, a file on missing disks is known to be unreadable before anyone has tried. */
static void add_unreachable_files(struct upkeep *upkeep, const struct disk_list *disk_list,
                                  struct map *files)
{
    size_t searched = 0;
    AUTO(walk_end) struct walk *walk = walk_begin(upkeep->pool);
    while (searched < SEARCHED_SEGMENTS_MAX && walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        size_t slots = stripe->layout == STRIPE_FLOW ? 1 : stripe->k;
        for (size_t slot = 0; slot < slots && stripe->available < stripe->k; slot++) {
            if (stripe->segments[slot] == 0 || !beyond_reach(disk_list, stripe, slot))
                continue;
            add_files_of(upkeep->volume, stripe->segments[slot], files);
            searched++;
        }
    }
}

static json_t *unreadable_json(struct upkeep *upkeep, const struct disk_list *disk_list,
                               bool any_lost)
{
    AUTO_MAP struct map files = {0};
    struct volume_damage damage = {0};
    if (volume_damage(upkeep->volume, PATHS_MAX, &damage) == 0)
        for (size_t i = 0; i < damage.count; i++)
            map_put(&files, damage.inodes[i], &files);
    free(damage.inodes);
    if (any_lost && settings_is(upkeep->settings, "backup.url", ""))
        add_unreachable_files(upkeep, disk_list, &files);

    json_t *paths = json_array();
    MAP_EACH (slot, &files) {
        if (json_array_size(paths) == PATHS_MAX)
            break;
        AUTO_BUFFER struct buffer path = {0};
        if (volume_paths(upkeep->volume, slot->key, 1, &path) >= 0 && path.length > 0)
            wire_append(paths, text_json((const char *)path.data));
    }
    return json_pack("{sI so}", "count", (json_int_t)MAX(files.count, damage.total), "paths",
                     paths);
}

/* Seconds since 1970; null for 0 and NEVER. */
static json_t *time_json(int64_t time_ns)
{
    return time_ns == 0 || time_ns == NEVER ? json_null() : json_integer(time_ns / SECOND_NS);
}

static json_t *scrub_json(struct volume *volume)
{
    struct scrub_status scrub = scrub_status(volume);
    return json_pack("{so so sI sI}", "finished_at", time_json(scrub.finished_ns), "due_at",
                     time_json(scrub.due_ns), "bad_blocks", (json_int_t)scrub.bad_blocks,
                     "healed_blocks", (json_int_t)scrub.healed_blocks);
}

static json_t *repair_json(struct upkeep *upkeep, const struct disk_list *disk_list)
{
    int64_t delay_ns = settings_integer(upkeep->settings, "repair.delay");
    int64_t start_ns = NEVER;
    for (size_t i = 0; i < disk_list->count; i++) {
        const struct disk_info *disk = &disk_list->disks[i];
        int64_t deadline_ns = disk_usable(disk) ? 0 : repair_deadline_ns(disk, delay_ns);
        if (deadline_ns > clock_now_ns())
            start_ns = MIN(start_ns, deadline_ns);
    }
    bool alone = (int64_t)disk_list->usable < settings_integer(upkeep->settings, "copies");
    struct error stuck = safety_repair_error(&upkeep->safety);
    const char *cause = alone ? "no other disk is there to take a copy" : stuck.message;
    if (cause[0] == '\0' && meta_lacks_mirror_for_room(volume_meta(upkeep->volume)))
        cause = "no disk has room for another mirror of the metadata";
    return json_pack("{so so}", "starts_at", time_json(start_ns), "error",
                     text_json(cause[0] != '\0' ? cause : NULL));
}

static void add_work(struct scheduler *scheduler, json_t *health)
{
    json_t *work = json_array();
    bool scrubbing = false;
    LOCKED(&scheduler->lock);
    for (const struct job *job = scheduler->jobs; job; job = job->next) {
        if (!job->task)
            continue;
        scrubbing |= strcmp(job->task, "scrub") == 0;
        wire_append(work, json_pack("{ss sI sI}", "task", job->task, "done_bytes",
                                    (json_int_t)job->done_bytes, "total_bytes",
                                    (json_int_t)job->total_bytes));
    }
    wire_put(health, "work", work);
    wire_put(health, "totals", upkeep_tally_json(&scheduler->totals));
    wire_put(json_object_get(health, "scrub"), "running", json_boolean(scrubbing));
}

json_t *upkeep_health(struct upkeep *upkeep)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(upkeep->pool);
    size_t missing = 0;
    size_t read_only = 0;
    for (size_t i = 0; i < disk_list.count; i++) {
        const struct disk_info *disk = &disk_list.disks[i];
        missing += !disk->online && disk->traits.role != DISK_FAILED;
        read_only += disk->read_only && disk->traits.role != DISK_FAILED;
    }
    struct exposure exposure = exposure_take(upkeep->pool);
    size_t mirrors = 0;
    size_t wanted_mirrors = 0;
    meta_mirrors(volume_meta(upkeep->volume), &mirrors, &wanted_mirrors);
    json_t *unreadable = unreadable_json(upkeep, &disk_list, exposure.lost_bytes > 0);
    bool healthy = missing + read_only == 0 && exposure.degraded_bytes == 0 &&
                   exposure.lost_bytes == 0 && exposure.unverified_bytes == 0 &&
                   mirrors >= wanted_mirrors &&
                   json_integer_value(json_object_get(unreadable, "count")) == 0;

    json_t *health =
        json_pack("{sb so sI sI sI so s{sI sI} so so}", "healthy", healthy, "disks",
                  upkeep_disks_json(upkeep->pool), "missing_disks", (json_int_t)missing,
                  "degraded_bytes", (json_int_t)exposure.degraded_bytes, "lost_bytes",
                  (json_int_t)exposure.lost_bytes, "unreadable_files", unreadable, "metadata",
                  "mirrors", (json_int_t)mirrors, "wanted_mirrors", (json_int_t)wanted_mirrors,
                  "repair", repair_json(upkeep, &disk_list), "scrub", scrub_json(upkeep->volume));
    wire_put_integer(health, "unverified_bytes", exposure.unverified_bytes);
    add_work(&upkeep->scheduler, health);
    facts_annotate(upkeep->volume, json_object_get(health, "disks"));
    json_object_set_new(health, "redundancy", adaptive_json(&upkeep->adaptive, upkeep->volume));
    return health;
}

static const char *state_name(const struct disk_info *disk)
{
    if (disk->traits.role == DISK_FAILED)
        return "failed";
    if (!disk->online)
        return "missing";
    return disk->traits.role == DISK_DRAINING ? "draining" : "online";
}

static json_t *disk_json(const struct disk_info *disk)
{
    const struct disk_traits *traits = &disk->traits;
    json_t *object = json_pack(
        "{sI so ss sb so so ss so sb}", "id", (json_int_t)disk->id, "path", text_json(disk->path),
        "state", state_name(disk), "online", disk->online, "trouble",
        text_json(disk->online ? NULL : disk->trouble), "went_missing_at",
        time_json(disk->missing_since_ns), "medium", traits->medium == DISK_SSD ? "ssd" : "hdd",
        "location", text_json(traits->location), "holds_metadata", disk->holds_metadata);
    const struct {
        const char *key;
        uint64_t value;
    } counts[] = {
        {"capacity_bytes", disk->capacity_bytes},   {"used_bytes", disk->used_bytes},
        {"free_bytes", disk->free_bytes},           {"limit_bytes", traits->limit_bytes},
        {"read_errors", disk->read_errors},         {"write_errors", disk->write_errors},
        {"checksum_errors", disk->checksum_errors}, {"read_bytes", disk->read_bytes},
        {"written_bytes", disk->written_bytes},
    };
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        wire_put_integer(object, counts[i].key, counts[i].value);
    wire_put(object, "read_only", json_boolean(disk->read_only));
    return object;
}

json_t *upkeep_disks_json(struct pool *pool)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    json_t *disks = json_array();
    for (size_t i = 0; i < disk_list.count; i++)
        wire_append(disks, disk_json(&disk_list.disks[i]));
    return disks;
}
