#include "backend/pool/history/vouch.h"

void proof_note_written(struct pool *pool, struct shard *shard)
{
    shard->written = pool->last_commit + 1;
    if (shard->disk)
        shard->disk->witness_due = true;
}

void proof_doubt(struct shard *shard)
{
    if (shard->written == 0 || shard->stale || shard->unverified || shard->unlink)
        return;
    struct disk *disk = shard->disk;
    uint64_t before = shard->written - 1;
    disk->proven_commit = disk->doubted ? MIN(disk->proven_commit, before) : before;
    disk->doubted = true;
    disk->info.unverified_shards++;
    shard->unverified = true;
}

void proof_doubt_after(struct disk *disk, uint64_t commit)
{
    MAP_EACH (slot, &disk->shards) {
        struct shard *shard = slot->value;
        if (shard->written > commit)
            proof_doubt(shard);
    }
}

void proof_settle(struct shard *shard)
{
    if (!shard->unverified)
        return;
    shard->unverified = false;
    shard->disk->info.unverified_shards--;
}

void proof_committed(struct pool *pool)
{
    /* A stripe that has changed since the cut may have a shard that was found stale. */
    for (size_t i = 0; i < pool->disk_count && pool->dirty_stripes.count == 0; i++) {
        struct disk *disk = pool->disks[i];
        if (disk->doubted && disk->info.unverified_shards == 0) {
            disk->doubted = false;
            disk->witness_due = true;
        }
    }
}

uint64_t proof_label_commit(const struct pool *pool, const struct disk *disk)
{
    return disk->doubted ? MIN(disk->proven_commit, pool->stamped_commit) : pool->stamped_commit;
}
