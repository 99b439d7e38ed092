#include "fs/service/durability.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/map.h"
#include "backend/base/numbers.h"
#include "backend/model/live/risk.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/walk.h"
#include "fs/service/devices.h"
#include "fs/service/service.h"

#define EMPTY_POOL_FILL 0.5

/* What makes stripes one set. It has no padding, so it can be compared as bytes. */
struct set_key {
    uint32_t data;
    uint32_t missing;
    uint32_t width;
    uint32_t disks[STRIPE_SHARDS_MAX]; /* rising; 0 for a shard that has none */
};

/* How the pool's data is spread over sets of disks. */
struct spread {
    struct disk_list disk_list;
    struct risk_set *sets;
    struct set_key *keys; /* parallel to `sets` */
    size_t count;
    uint32_t fatal_devices;
    bool imagined; /* the pool is empty, so these are its copysets, partly filled */
};

static void spread_free(struct spread *spread)
{
    disk_list_free(&spread->disk_list);
    free(spread->sets);
    free(spread->keys);
}
#define AUTO_SPREAD __attribute__((cleanup(spread_free)))

static int compare_ids(const void *one, const void *other)
{
    return number_order(*(const uint32_t *)one, *(const uint32_t *)other);
}

/* `known` maps a checksum of the key, or the next free number, to the set's index. */
static void add_data(struct spread *spread, struct map *known, struct set_key *key, double bytes)
{
    qsort(key->disks, key->width, sizeof *key->disks, compare_ids);
    size_t length = offsetof(struct set_key, disks) + key->width * sizeof *key->disks;
    uint64_t slot = bytes_crc(0, key, length);
    for (const size_t *index; spread->keys && (index = map_get(known, slot)); slot++) {
        if (memcmp(&spread->keys[*index], key, length) == 0) {
            spread->sets[*index].data_bytes += bytes;
            return;
        }
    }
    size_t count = spread->count;
    map_put(known, slot, memory_copy(&count, sizeof count));
    APPEND(spread->keys, count, *key);
    APPEND(spread->sets, spread->count,
           (struct risk_set){{key->data, key->width - key->data}, key->missing, bytes, 0, false});
}

static void add_stripes(struct pool *pool, struct spread *spread, struct map *known)
{
    AUTO(walk_end) struct walk *walk = walk_begin(pool);
    while (walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        struct contents contents;
        stripe_contents(pool, stripe, &contents);
        if (contents.live_bytes == 0)
            continue;
        struct set_key key = {stripe->k, stripe->n - stripe->available, stripe->n, {0}};
        stripe_disks(stripe, key.disks);
        add_data(spread, known, &key, (double)contents.live_bytes);
    }
}

static void imagine_data(struct pool *pool, struct spread *spread, struct map *known)
{
    struct disk_list *disk_list = &spread->disk_list;
    size_t copies = settings_integer(pool_settings(pool), "copies");
    AUTO(free) struct copyset_node *nodes = NEW_ARRAY(struct copyset_node, disk_list->count + 1);
    size_t count = 0;
    double bytes = 0;
    for (struct disk_info *disk = disk_list->disks; disk < disk_list->disks + disk_list->count;
         disk++) {
        if (!disk_usable(disk))
            continue;
        disk->used_bytes = (uint64_t)((double)disk->capacity_bytes * EMPTY_POOL_FILL);
        disk->free_bytes = disk->capacity_bytes - disk->used_bytes;
        bytes += (double)disk->used_bytes;
        nodes[count++] = (struct copyset_node){.id = disk->id,
                                               .capacity_bytes = disk->capacity_bytes,
                                               .location = disk->traits.location};
    }
    copies = MAX(MIN(copies, count), 1);
    AUTO_COPYSETS struct copyset_table table = pool_copysets(pool, copies);
    copyset_extend(&table, nodes, count, settings_integer(pool_settings(pool), "scatter-width"));
    for (size_t set = 0; set < table.count; set++) {
        struct set_key key = {1, 0, copies, {0}};
        memcpy(key.disks, table.members + set * copies, copies * sizeof *key.disks);
        add_data(spread, known, &key, bytes / (double)(copies * table.count));
    }
    spread->imagined = true;
}

static void judge_repair(const struct disk_list *disk_list, const struct set_key *key,
                         struct risk_set *set)
{
    double room = 0;
    for (const struct disk_info *disk = disk_list->disks;
         disk < disk_list->disks + disk_list->count; disk++) {
        if (ids_hold(key->disks, key->width, disk->id))
            set->rebuild_bytes = fmax(set->rebuild_bytes, (double)disk->used_bytes);
        else if (disk_usable(disk))
            room += (double)disk->free_bytes;
    }
    set->has_spare = room > 0 && room >= set->rebuild_bytes;
}

/*
 * Disks on one device fail together. If that loses data, the device's own failure is the risk,
 * however many sets it holds. Otherwise a set is rated as if those shards were one.
 */
static void judge_devices(struct pool *pool, struct spread *spread)
{
    AUTO_DEVICES struct devices devices = devices_survey(pool);
    bool fatal[POOL_DISKS_MAX] = {false};
    for (size_t i = 0; i < spread->count; i++) {
        const struct set_key *key = &spread->keys[i];
        struct risk_set *set = &spread->sets[i];
        size_t most = 1;
        for (size_t group = 0; group < devices.count; group++) {
            size_t together = devices_count_in_group(&devices, group, key->disks, key->width);
            if (together > 1 && together + set->missing > set->scheme.parity) {
                spread->fatal_devices += !fatal[group];
                fatal[group] = true;
            } else {
                most = MAX(most, together);
            }
        }
        set->scheme.parity -= most - 1;
    }
}

static struct spread spread_take(struct pool *pool)
{
    struct spread spread = {.disk_list = disk_list_take(pool)};
    AUTO_MAP struct map known = {0};
    add_stripes(pool, &spread, &known);
    if (spread.count == 0)
        imagine_data(pool, &spread, &known);
    MAP_EACH (slot, &known)
        free(slot->value);
    for (size_t i = 0; i < spread.count; i++)
        judge_repair(&spread.disk_list, &spread.keys[i], &spread.sets[i]);
    judge_devices(pool, &spread);
    return spread;
}

static struct risk_terms pool_terms(struct pool *pool, const struct spread *spread)
{
    struct settings *settings = pool_settings(pool);
    struct risk_terms terms = risk_usual_terms();
    terms.scrub_period = (double)settings_integer(settings, "scrub.period") / SECOND_NS;
    terms.repair_delay = (double)settings_integer(settings, "repair.delay") / SECOND_NS;
    terms.bandwidth = (double)settings_integer(settings, "upkeep.bandwidth");
    terms.lazy = settings_is(settings, "repair.mode", "lazy");
    terms.fatal_devices = spread->fatal_devices;
    return terms;
}

static json_t *suggestion_json(struct pool *pool, const struct disk_list *disk_list)
{
    AUTO(free) double *capacities = NEW_ARRAY(double, disk_list->count + 1);
    size_t count = 0;
    for (size_t i = 0; i < disk_list->count; i++)
        if (disk_usable(&disk_list->disks[i]))
            capacities[count++] = (double)disk_list->disks[i].capacity_bytes;
    struct scheme scheme;
    if (!settings_is(pool_settings(pool), "cold.scheme", "copies") ||
        !risk_suggest_scheme(capacities, count, &scheme))
        return json_null();
    return json_pack("{ss si sI sI}", "scheme", scheme_text(scheme).text, "parity_shards",
                     (int)scheme.parity, "capacity_bytes",
                     (json_int_t)risk_capacity(capacities, count, scheme), "copies_capacity_bytes",
                     (json_int_t)risk_capacity(capacities, count, (struct scheme){1, 1}));
}

static json_t *summary_json(struct pool *pool, const struct spread *spread,
                            const struct risk_terms *terms)
{
    return json_pack("{sf sf so so}", "backup_need_probability",
                     risk_assess(spread->sets, spread->count, terms).total, "disk_afr",
                     terms->disk_afr, "assumed_fill",
                     spread->imagined ? json_real(EMPTY_POOL_FILL) : json_null(),
                     "suggested_scheme", suggestion_json(pool, &spread->disk_list));
}

json_t *durability_status(struct pool *pool)
{
    AUTO_SPREAD struct spread spread = spread_take(pool);
    struct risk_terms terms = pool_terms(pool, &spread);
    return summary_json(pool, &spread, &terms);
}

static json_t *sets_json(const struct spread *spread)
{
    json_t *sets = json_array();
    for (size_t i = 0; i < spread->count; i++) {
        const struct risk_set *set = &spread->sets[i];
        json_t *disks = json_array();
        for (size_t shard = 0; shard < spread->keys[i].width; shard++)
            if (spread->keys[i].disks[shard] != 0)
                json_array_append_new(disks, json_integer(spread->keys[i].disks[shard]));
        json_int_t bytes = spread->imagined ? 0 : (json_int_t)set->data_bytes;
        json_array_append_new(sets, json_pack("{so si si si sI}", "disks", disks, "data_shards",
                                              (int)set->scheme.data, "parity_shards",
                                              (int)(spread->keys[i].width - set->scheme.data),
                                              "missing_shards", (int)set->missing, "bytes", bytes));
    }
    return sets;
}

/* Takes the terms that the request overrides, and echoes all that the figures rest on. */
static int exchange_terms(struct wire_call *call, struct risk_terms *terms, struct error *error)
{
    const struct {
        const char *key;
        double *value;
    } fields[] = {
        {"disk_afr", &terms->disk_afr},         {"sector_mttf", &terms->sector_mttf},
        {"replace_time", &terms->replace_time}, {"repair_rate", &terms->repair_rate},
        {"scrub_period", &terms->scrub_period}, {"repair_delay", &terms->repair_delay},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        const json_t *given = json_object_get(call->request, fields[i].key);
        if (given && json_number_value(given) <= 0)
            return error_set(error, -EINVAL, "%s must be more than 0", fields[i].key);
        if (given)
            *fields[i].value = json_number_value(given);
        wire_put(call->result, fields[i].key, json_real(*fields[i].value));
    }
    return 0;
}

static int handle_durability(struct service *service, struct wire_call *call, struct error *error)
{
    struct pool *pool = service_pool(service);
    AUTO_SPREAD struct spread spread = spread_take(pool);
    struct risk_terms terms = pool_terms(pool, &spread);
    TRY(exchange_terms(call, &terms, error));
    struct risk risk = risk_assess(spread.sets, spread.count, &terms);
    double changed;
    enum risk_change change = risk_best_change(spread.sets, spread.count, &terms, &changed);
    double interval = (double)settings_integer(pool_settings(pool), "backup.interval") / SECOND_NS;

    json_object_update_new(call->result, summary_json(pool, &spread, &terms));
    json_object_update_new(
        call->result, json_pack("{sf sf sf si sf sf so}", "by_disks", risk.by_disks, "by_sectors",
                                risk.by_sectors, "longest_repair", risk.longest_repair, "change",
                                (int)change, "after_change", changed, "backup_interval", interval,
                                "copysets", sets_json(&spread)));
    return 0;
}

const struct service_request durability_requests[] = {
    {"durability", handle_durability, false},
    {0},
};
