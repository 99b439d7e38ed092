#include "backend/pool/history/history.h"

void history_init(struct history *history, struct pool_map *map)
{
    *history = (struct history){
        .lock = map->lock, .disks = map->disks, .map = map, .epoch_state = EPOCH_OUTDATED};
    mutex_init(&history->label_lock, RANK_POOL_LABELS);
}

void history_free(struct history *history)
{
    mutex_destroy(&history->label_lock);
    free(history->epochs);
}

struct epoch history_epoch(const struct history *history)
{
    ASSERT_LOCKED(history->lock);
    REQUIRE(history->epoch_count > 0);
    return history->epochs[history->epoch_count - 1].epoch;
}

bool history_contains(const struct history *history, struct epoch epoch, uint64_t commit)
{
    ASSERT_LOCKED(history->lock);
    if (epoch.number == history->opened_epoch && commit > history->opened_commit)
        return false;
    /* A disk that went on in an epoch after this history left it has changes that we lack. */
    uint64_t last_commit = UINT64_MAX;
    for (size_t i = history->epoch_count; i-- > 0;) {
        const struct epoch_record *record = &history->epochs[i];
        if (record->epoch.number == epoch.number && record->epoch.token == epoch.token)
            return commit <= last_commit;
        last_commit = record->parent_commit;
    }
    return false;
}

bool history_may_delete(const struct history *history)
{
    ASSERT_LOCKED(history->lock);
    return history->durable_epoch.number > history->opened_epoch ||
           disks_all_online(history->disks);
}
