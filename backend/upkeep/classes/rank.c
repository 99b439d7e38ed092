/*
 * From popularity to hot, warm and cold, after Liu et al. (PMCR). Each period a file's popularity
 * is multiplied by `heat.decay`, and its visits are added. The top `heat.hot` of all files are hot,
 * the next `heat.warm` warm, and the rest cold.
 *
 * Only files that were used lately have a row, so only those are sorted. They are read from a
 * snapshot and stored in batches, so the volume's lock is never held for long.
 */
#include <errno.h>
#include <math.h>

#include "backend/meta/tables/inode_table.h"
#include "backend/upkeep/classes/rank.h"

/* Below this, a file counts as not visited: one visit falls to it in seven periods, by default. */
#define POPULARITY_LEAST 0.01
#define UPDATE_BATCH 500

struct contender {
    uint64_t inode;
    float popularity;
    float score;
    uint8_t before;
    uint8_t rank;
    bool read_intensive;
    bool write_intensive;
    bool changed;
};

struct ranking {
    struct settings *settings;
    uint64_t period;
    uint64_t files;
    uint64_t last_inode;
    struct contender *all;
    size_t count;
    size_t stored;
};

static bool is_forgotten(const struct contender *contender)
{
    return contender->popularity == 0 && !contender->read_intensive && !contender->write_intensive;
}

static int enter(struct ranking *ranking, struct sql *snapshot, const struct heat_row *row)
{
    struct inode inode;
    int result = inode_table_get(snapshot, row->inode, &inode);
    if (result != -ENOENT)
        TRY(result);
    struct contender contender = {.inode = row->inode, .before = row->rank, .rank = HEAT_COLD};
    if (result == 0 && inode.links > 0) {
        struct settings *settings = ranking->settings;
        double popularity = heat_decayed(settings, row, ranking->period);
        bool current = row->period >= ranking->period;
        contender.popularity = popularity < POPULARITY_LEAST ? 0 : (float)popularity;
        contender.read_intensive =
            current && row->reads > (uint64_t)settings_integer(settings, "heat.read-intensive");
        contender.write_intensive =
            current && row->writes > (uint64_t)settings_integer(settings, "heat.write-intensive");
    }
    contender.changed = is_forgotten(&contender) ||
                        contender.read_intensive != row->read_intensive ||
                        contender.write_intensive != row->write_intensive;
    APPEND(ranking->all, ranking->count, contender);
    return 0;
}

static int enter_all(struct ranking *ranking, struct sql *snapshot)
{
    TRY(heat_count_files(snapshot, &ranking->files, &ranking->last_inode));
    AUTO(sql_done) struct sql_rows *rows = heat_table_all(snapshot);
    struct heat_row row;
    int result;
    while ((result = heat_table_next(rows, &row)) > 0)
        TRY(enter(ranking, snapshot, &row));
    return result;
}

static int best_first(const void *left, const void *right)
{
    const struct contender *a = left;
    const struct contender *b = right;
    if (a->score != b->score)
        return a->score > b->score ? -1 : 1;
    if (a->before != b->before)
        return a->before - b->before;
    return a->inode > b->inode ? -1 : 1;
}

/* Fills a class from those past `taken`, up to `share` of all files. Returns the new `taken`. */
static size_t fill_class(struct ranking *ranking, enum heat_class class, size_t taken, double share)
{
    /* To take a file's place, another must beat it by the margin. */
    float advantage = (float)(1 + settings_real(ranking->settings, "heat.margin"));
    for (size_t i = taken; i < ranking->count; i++) {
        struct contender *contender = &ranking->all[i];
        contender->score = contender->popularity * (contender->before <= class ? advantage : 1);
    }
    if (taken < ranking->count)
        qsort(ranking->all + taken, ranking->count - taken, sizeof *ranking->all, best_first);
    size_t end = MIN(ranking->count, (size_t)ceil(share * (double)ranking->files - 1e-6));
    for (; taken < end && ranking->all[taken].popularity > 0; taken++)
        ranking->all[taken].rank = class;
    return taken;
}

static int store_some(void *context, struct sql *sql)
{
    struct ranking *ranking = context;
    for (size_t done = 0; done < UPDATE_BATCH && ranking->stored < ranking->count; done++) {
        const struct contender *contender = &ranking->all[ranking->stored++];
        struct heat_row row;
        if (is_forgotten(contender)) {
            TRY(heat_table_delete(sql, contender->inode));
        } else if (contender->changed || contender->rank != contender->before) {
            TRY(heat_table_get(sql, contender->inode, &row));
            row.rank = contender->rank;
            row.read_intensive = contender->read_intensive;
            row.write_intensive = contender->write_intensive;
            TRY(heat_table_put(sql, &row));
        }
    }
    return 0;
}

static int rank_all(struct heat *heat, struct ranking *ranking, struct error *error)
{
    struct sql *snapshot;
    TRY(volume_snapshot(heat->volume, &snapshot, error));
    int result = enter_all(ranking, snapshot);
    volume_snapshot_close(heat->volume, snapshot);
    TRY(result);
    double hot = settings_real(heat->settings, "heat.hot");
    size_t taken = fill_class(ranking, HEAT_HOT, 0, hot);
    fill_class(ranking, HEAT_WARM, taken, hot + settings_real(heat->settings, "heat.warm"));
    while (ranking->stored < ranking->count)
        TRY(volume_with_sql(heat->volume, VOLUME_COUNTS, store_some, ranking));
    return 0;
}

int rank_files(struct heat *heat, uint64_t period, struct rank_outcome *outcome,
               struct error *error)
{
    struct ranking ranking = {.settings = heat->settings, .period = period};
    int result = rank_all(heat, &ranking, error);
    *outcome = (struct rank_outcome){.last_inode = ranking.last_inode};
    for (size_t i = 0; i < ranking.count; i++)
        outcome->any_used |= !is_forgotten(&ranking.all[i]);
    free(ranking.all);
    return result;
}
