/*
 * Checking disks against the history; history/history.c gives the rule.
 *
 * The check comes before anything is written. It goes by the label and the witness, and since a
 * power cut can leave the witness behind, by the disk's own mirror too. Only that mirror's very
 * last commit may be one that was never acknowledged, and it gives way.
 *
 * A refusal says which of two things has happened. If no mirror in use lies on a disk of this
 * history, the database is an old one. Otherwise two sets of disks have run apart.
 */
#include "backend/pool/ancestry.h"

#include <errno.h>

#include "backend/pool/sweep.h"

uint64_t ancestry_acknowledged(struct pool *pool, struct drive *drive, struct epoch epoch,
                               uint64_t commit)
{
    ASSERT_LOCKED(&pool->lock);
    pool_mirror_reader *read_mirror = pool->read_mirror;
    uint64_t mirrored = 0;
    if (read_mirror)
        UNLOCKED(&pool->lock, mirrored = read_mirror(pool, drive, epoch));
    return MAX(commit, mirrored);
}

struct pool_position pool_position(struct pool *pool)
{
    LOCKED(&pool->lock);
    struct epoch epoch = history_epoch(&pool->history);
    return (struct pool_position){epoch.number, epoch.token,
                                  commit_last_major(pool->history.last_commit)};
}

bool pool_descends_from(struct pool *pool, struct pool_position position)
{
    LOCKED(&pool->lock);
    return history_contains(&pool->history, (struct epoch){position.epoch, position.token},
                            position.commit);
}

static int refuse(struct pool *pool, const struct disk *diverged, struct error *error)
{
    const struct disk *ours = NULL;
    const struct disk *mirror = diverged;
    for (size_t i = 0; i < pool->disks.count; i++) {
        const struct disk *disk = pool->disks.all[i];
        if (!disk->info.holds_metadata)
            continue;
        mirror = disk;
        if (history_contains(&pool->history, disk->label_epoch, disk->label_commit))
            ours = disk;
    }
    if (!ours)
        return error_set(error, -ESTALE,
                         "the database on %s is older than the disk %s, so nothing was touched: "
                         "bring back a disk with a newer one, or go on from the old one with "
                         "`tierfs fsck --pick %s %s`",
                         mirror->info.path, diverged->info.path, mirror->info.path,
                         mirror->info.path);
    return error_set(error, -ESTALE,
                     "the disks %s and %s have diverged: they ran apart and each may have changes "
                     "that the other lacks; keep one side with `tierfs fsck --pick DISK %s`",
                     ours->info.path, diverged->info.path, ours->info.path);
}

/* Drops the lock. */
static bool has_diverged(struct pool *pool, const struct disk *disk)
{
    ASSERT_LOCKED(&pool->lock);
    uint64_t commit = disk->label_commit;
    /* Within its own epoch, the database in use is the newest that any mirror has. */
    if (disk->label_epoch.token != pool->history.durable_epoch.token)
        commit = ancestry_acknowledged(pool, disk->drive, disk->label_epoch, commit);
    return !history_contains(&pool->history, disk->label_epoch, commit);
}

int ancestry_check(struct pool *pool, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++)
        if (pool->disks.all[i]->drive && has_diverged(pool, pool->disks.all[i]))
            return refuse(pool, pool->disks.all[i], error);
    return 0;
}

int ancestry_overrule(struct pool *pool, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        pool->history.highest_epoch = MAX(pool->history.highest_epoch, disk->label_epoch.number);
        /* The commits of another history vouch for nothing in this one. */
        if (disk->drive && !history_contains(&pool->history, disk->label_epoch, disk->label_commit))
            disk->label_commit = 0;
        if (disk->member && disk_drive(disk))
            TRY(sweep_set_aside(pool, disk, error));
    }
    pool->map.commit_needed = COMMIT_MAJOR;
    return 0;
}
