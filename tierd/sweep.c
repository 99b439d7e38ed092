#include "tierd/sweep.h"

#include <errno.h>
#include <inttypes.h>

#include "tierd/head.h"
#include "tierd/repack.h"

/* The prefix of the index cache's notes, before an object's key. Their times are the stopwatch's.
 */
#define NOTE_UNNEEDED "unneeded "

static int drop(struct publisher *publisher, const uint64_t *generations, size_t count,
                struct prune_totals *totals, struct error *error)
{
    AUTO(free) struct archive_key *keys = NEW_ARRAY(struct archive_key, count);
    AUTO(free) const char **names = NEW_ARRAY(const char *, count);

    if (count == 0)
        return 0;
    for (size_t i = 0; i < count; i++) {
        REQUIRE(generations[i] < publisher->lineage.generation);
        keys[i] = commit_key(generations[i]);
        names[i] = keys[i].text;
        TRY(index_cache_forget_commit(publisher->cache, generations[i], error));
    }
    TRY(head_recheck(publisher, error));
    TRY(object_delete(publisher->store, names, count, error));
    totals->dropped_generations += count;
    return 0;
}

int sweep_generations(struct publisher *publisher, const struct survey *survey,
                      struct prune_totals *totals, struct error *error)
{
    AUTO(free) uint64_t *generations = NULL;
    size_t count = 0;

    for (size_t i = 0; i < survey->count; i++)
        if (!survey->keeps[i])
            APPEND(generations, count, survey->entries[i].generation);
    return drop(publisher, generations, count, totals, error);
}

int sweep_generation(struct publisher *publisher, struct survey *survey, size_t at,
                     struct prune_totals *totals, struct error *error)
{
    survey->keeps[at] = false;
    return drop(publisher, &survey->entries[at].generation, 1, totals, error);
}

int sweep_confirm(struct publisher *publisher, const struct survey *survey, struct error *error)
{
    AUTO(free) uint64_t *listed = NULL;
    size_t count;

    TRY(commit_list(publisher->archive, 0, &listed, &count, error));
    for (size_t i = 0, at = 0; i < count; i++) {
        while (at < survey->count && survey->entries[at].generation < listed[i])
            at++;
        if (at == survey->count || survey->entries[at].generation != listed[i] ||
            !survey->keeps[at])
            return error_set(error, -EAGAIN,
                             "the listings of the backup disagree about generation %" PRIu64
                             "; try again",
                             listed[i]);
    }
    return 0;
}

struct sweeping {
    struct publisher *publisher;
    const struct survey *survey;
    const struct map *abandoned;
    struct map runs; /* that kept generations name */
    uint64_t waiting_bytes;
};

static void sweeping_free(struct sweeping *sweeping)
{
    map_free(&sweeping->runs);
}
DEFINE_AUTO(sweeping_free)

static bool is_named(void *context, uint64_t id)
{
    struct sweeping *sweeping = context;
    return sweeping->survey->reserve.all_runs || map_get(&sweeping->runs, id);
}

static void name_runs(struct sweeping *sweeping, const struct commit *commit)
{
    for (size_t i = 0; i < commit->run_count; i++)
        map_put(&sweeping->runs, commit->runs[i].id, sweeping);
}

/* Returns 1 or 0. */
static int is_pack_needed(const struct sweeping *sweeping, uint64_t number, struct error *error)
{
    const struct survey_pack *pack = map_get(&sweeping->survey->packs, number);

    if (survey_reserves(sweeping->survey, number))
        return 1;
    if (sweeping->abandoned && pack && pack->live_bytes == 0)
        return 0;
    int result = blob_find_pack(sweeping->publisher->head, number, &(struct blob_pack){0}, error);
    return result == -ENOENT ? 0 : result < 0 ? result : 1;
}

/* Returns 1 if the object has been unneeded for long enough, else 0. */
static int is_due(struct sweeping *sweeping, const struct listed_object *object,
                  struct error *error)
{
    struct publisher *publisher = sweeping->publisher;
    const struct survey *survey = sweeping->survey;
    uint64_t number;
    uint32_t part;

    if (run_parse_key(object->key.text, &number, &part) && is_named(sweeping, number))
        return 0;
    if (pack_parse_key(object->key.text, &number)) {
        int needed = is_pack_needed(sweeping, number, error);
        if (needed != 0)
            return MIN(needed, 0);
        if (sweeping->abandoned && map_get(sweeping->abandoned, number))
            return 1;
    }
    AUTO(free) char *note = memory_format(NOTE_UNNEEDED "%s", object->key.text);
    int64_t first_ns;
    TRY(index_cache_note(publisher->cache, note, survey->elapsed_ns, &first_ns, error));

    /* The minimum age only saves money, so the date will do for it. */
    int64_t age_ns = repack_minimum_age_ns(publisher, object->info.storage_class);
    if (survey->elapsed_ns - first_ns >=
            settings_integer(publisher->config->settings, "backup.grace") &&
        (age_ns == 0 || survey->now_ns - object->info.modified_ns >= age_ns))
        return 1;
    sweeping->waiting_bytes += object->info.size;
    return 0;
}

int sweep_objects(struct publisher *publisher, const struct survey *survey,
                  const struct map *abandoned, struct prune_totals *totals, struct error *error)
{
    AUTO(sweeping_free)
    struct sweeping *sweeping =
        &(struct sweeping){.publisher = publisher, .survey = survey, .abandoned = abandoned};
    const struct listed_object *objects = survey->listing.objects;
    AUTO(free) const char **keys = NULL;
    size_t count = 0;
    uint64_t bytes = 0;

    name_runs(sweeping, catalog_commit(publisher->head));
    for (size_t i = 0; i < survey->count; i++)
        if (survey->keeps[i])
            name_runs(sweeping, &survey->entries[i].commit);
    for (size_t i = 0; i < survey->listing.count; i++) {
        int due = is_due(sweeping, &objects[i], error);
        TRY(due);
        if (due) {
            APPEND(keys, count, objects[i].key.text);
            bytes += objects[i].info.size;
        }
    }
    totals->waiting_bytes = sweeping->waiting_bytes;
    TRY(index_cache_expire_notes(publisher->cache, NOTE_UNNEEDED, survey->elapsed_ns, error));
    run_sweep(publisher->archive, is_named, sweeping);
    if (count == 0)
        return 0;
    TRY(head_recheck(publisher, error));
    TRY(object_delete(publisher->store, keys, count, error));
    totals->deleted_objects += count;
    totals->deleted_bytes += bytes;
    return 0;
}
