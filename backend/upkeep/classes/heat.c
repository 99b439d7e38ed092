/*
 * A visit is an open. Creating a file is none, nor is anything that the backup or upkeep does.
 * Reads that the kernel serves from its cache are not seen.
 */
#include "backend/upkeep/classes/heat.h"

#include <errno.h>
#include <math.h>

#define USES_MAX 400000 /* files counted in memory; they are stored when half as many */
#define STORE_INTERVAL_NS HOUR_NS
#define STORE_BATCH 500
/* A file that stays open, as a database does, earns a visit for this many reads and writes. */
#define OPERATIONS_IN_A_VISIT 1000

struct uses {
    uint32_t counts[VOLUME_USE_WRITE + 1];
};

struct storing {
    struct meta *meta;
    struct settings *settings;
    struct heat_state state;
    struct map uses;
    struct map_slot *next;
};

static void observe(void *context, uint64_t inode, enum volume_use use)
{
    struct heat *heat = context;
    LOCKED(&heat->lock);
    struct uses *uses = map_get(&heat->uses, inode);
    if (!uses && heat->uses.count < USES_MAX) {
        uses = NEW(struct uses);
        map_put(&heat->uses, inode, uses);
    }
    if (uses && uses->counts[use] < UINT32_MAX)
        uses->counts[use]++;
}

struct heat_state heat_state(struct heat *heat)
{
    LOCKED(&heat->lock);
    return heat->state;
}

uint64_t heat_changes(struct heat *heat)
{
    LOCKED(&heat->lock);
    return heat->changes;
}

void heat_note_change(struct heat *heat)
{
    LOCKED(&heat->lock);
    heat->changes++;
}

double heat_decayed(struct settings *settings, const struct heat_row *row, uint64_t period)
{
    uint64_t age = period > row->period ? period - row->period : 0;
    return row->popularity * pow(settings_real(settings, "heat.decay"), (double)age);
}

static int store_one(struct storing *storing, struct sql *sql, uint64_t inode,
                     const uint32_t *counts)
{
    uint64_t period = storing->state.period;
    uint64_t reads = counts[VOLUME_USE_READ];
    uint64_t writes = counts[VOLUME_USE_WRITE];
    double visits =
        MAX(counts[VOLUME_USE_VISIT], ceil((double)(reads + writes) / OPERATIONS_IN_A_VISIT));
    /* Being written for the first time is no sign of popularity, and most files need no row for it.
     */
    if (inode > storing->state.last_before && counts[VOLUME_USE_VISIT] + reads == 0) {
        if (writes <= (uint64_t)settings_integer(storing->settings, "heat.write-intensive"))
            return 0;
        visits = 0;
    }
    struct heat_row row = {.inode = inode, .period = period, .rank = HEAT_COLD};
    int result = heat_table_get(sql, inode, &row);
    if (result != -ENOENT)
        TRY(result);
    row.popularity = heat_decayed(storing->settings, &row, period) + visits;
    row.reads = (row.period == period ? row.reads : 0) + reads;
    row.writes = (row.period == period ? row.writes : 0) + writes;
    row.period = period;
    return heat_table_put(sql, &row);
}

static int store_some(void *context, struct sql *sql)
{
    struct storing *storing = context;
    enum meta_room room;
    if (meta_is_low_on_space(storing->meta) &&
        (meta_room(storing->meta, 0, &room) < 0 || room != META_ROOM_AMPLE))
        return -ENOSPC;
    for (size_t i = 0; i < STORE_BATCH && storing->next; i++) {
        const struct uses *uses = storing->next->value;
        TRY(store_one(storing, sql, storing->next->key, uses->counts));
        storing->next = map_next(&storing->uses, storing->next);
    }
    return heat_state_put(sql, &storing->state);
}

/* With `always`, stores the state even if there are no uses. */
static int store(struct heat *heat, bool always)
{
    mutex_lock(&heat->lock);
    struct storing storing = {.meta = volume_meta(heat->volume),
                              .settings = heat->settings,
                              .state = heat->state,
                              .uses = heat->uses};
    heat->uses = (struct map){0};
    mutex_unlock(&heat->lock);
    heat->stored_ns = clock_now_ns();
    storing.next = map_next(&storing.uses, NULL);
    int result = 0;
    for (; result == 0 && (storing.next || always); always = false)
        result = volume_with_sql(heat->volume, VOLUME_COUNTS, store_some, &storing);
    MAP_EACH (slot, &storing.uses)
        free(slot->value);
    map_free(&storing.uses);
    /* Counts are not worth failing for, when the disks have no room for them. */
    return result == -ENOSPC ? 0 : result;
}

int heat_store_uses(struct heat *heat)
{
    return store(heat, false);
}

int heat_store_uses_if_due(struct heat *heat, int64_t now_ns)
{
    mutex_lock(&heat->lock);
    bool many = heat->uses.count >= USES_MAX / 2;
    mutex_unlock(&heat->lock);
    return many || now_ns - heat->stored_ns >= STORE_INTERVAL_NS ? heat_store_uses(heat) : 0;
}

int heat_store_state(struct heat *heat)
{
    return store(heat, true);
}

static int load_state(void *context, struct sql *sql)
{
    return heat_state_get(sql, context);
}

int heat_start(struct heat *heat, struct scheduler *scheduler)
{
    *heat = (struct heat){
        .scheduler = scheduler, .volume = scheduler->volume, .settings = scheduler->settings};
    mutex_init(&heat->lock, RANK_HEAT);
    heat->changes = 1;
    heat->stored_ns = heat->state.started_ns = clock_now_ns();
    int result = volume_with_sql(heat->volume, VOLUME_READS, load_state, &heat->state);
    if (pool_read_only(scheduler->pool))
        return result == -ENOENT ? 0 : result;
    volume_on_use(heat->volume, observe, heat);
    return result == -ENOENT ? heat_store_state(heat) : result;
}

void heat_stop(struct heat *heat)
{
    volume_on_use(heat->volume, NULL, NULL);
    (void)heat_store_uses(heat); /* If the volume has failed, closing it reports that. */
    mutex_destroy(&heat->lock);
}
