#include "backend/pool/history/vouch.h"

#include "backend/pool/map/shard.h"

void vouch_adopt_labels(struct history *history)
{
    ASSERT_LOCKED(history->lock);
    for (size_t i = 0; i < history->disks->count; i++) {
        struct disk *disk = history->disks->all[i];
        if (!disk->drive)
            continue;
        history->durable_major = MAX(history->durable_major, disk->label_commit);
        shards_mark_unverified(disk, disk->label_commit);
    }
}

void vouch_note_written(struct history *history, struct shard *shard)
{
    ASSERT_LOCKED(history->lock);
    shard->written = history->last_commit + 1;
    if (shard->disk)
        shard->disk->witness_due = true;
}

void vouch_committed(struct history *history)
{
    ASSERT_LOCKED(history->lock);
    /* A stripe that has changed since the prepare may have a shard that was found stale. */
    for (size_t i = 0; i < history->disks->count && history->map->dirty_stripes.count == 0; i++) {
        struct disk *disk = history->disks->all[i];
        if (disk->label_capped && disk->info.unverified_shards == 0) {
            disk->label_capped = false;
            disk->witness_due = true;
        }
    }
}

uint64_t vouch_label_commit(const struct history *history, const struct disk *disk)
{
    ASSERT_LOCKED(history->lock);
    return disk->label_capped ? MIN(disk->label_cap, history->durable_major)
                              : history->durable_major;
}
