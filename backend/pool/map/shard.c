#include "backend/pool/map/shard.h"

struct shard *shard_get(struct pool_map *map, struct disk *disk, uint64_t file)
{
    ASSERT_LOCKED(map->lock);
    struct shard *shard = disk ? map_get(&disk->shards, file) : NULL;
    if (!shard) {
        shard = NEW(struct shard);
        *shard = (struct shard){.disk = disk, .file = file, .serial = ++map->last_serial};
        shard->stale = !disk;
        if (disk)
            map_put(&disk->shards, file, shard);
    }
    REQUIRE(!shard->unlink);
    shard->references++;
    return shard;
}

void shard_allocate(struct shard *shard, uint64_t blocks)
{
    if (shard->disk)
        shard->disk->info.used_bytes += (blocks - shard->allocated_blocks) * BLOCK_BYTES;
    shard->allocated_blocks = blocks;
}

void shard_mark_unverified(struct shard *shard)
{
    if (shard->written == 0 || shard->stale || shard->unverified || shard->unlink)
        return;
    struct disk *disk = shard->disk;
    uint64_t before = shard->written - 1;
    disk->label_cap = disk->label_capped ? MIN(disk->label_cap, before) : before;
    disk->label_capped = true;
    disk->info.unverified_shards++;
    shard->unverified = true;
}

void shards_mark_unverified(struct disk *disk, uint64_t commit)
{
    MAP_EACH (slot, &disk->shards) {
        struct shard *shard = slot->value;
        if (shard->written > commit)
            shard_mark_unverified(shard);
    }
}

void shard_clear_unverified(struct shard *shard)
{
    if (!shard->unverified)
        return;
    REQUIRE(shard->disk && shard->disk->info.unverified_shards > 0);
    shard->unverified = false;
    shard->disk->info.unverified_shards--;
}

static void shard_free(struct shard *shard)
{
    shard_allocate(shard, 0);
    if (shard->disk)
        map_remove(&shard->disk->shards, shard->file);
    drive_io_release(shard->unlink);
    free(shard);
}

void shard_release(struct pool_map *map, struct shard *shard)
{
    ASSERT_LOCKED(map->lock);
    if (!shard || --shard->references > 0)
        return;
    shard_clear_unverified(shard);
    struct drive *drive = disk_drive(shard->disk);
    if (!drive || drive_is_read_only(drive) || map->closing || map->disks->read_only) {
        shard_free(shard); /* A later sweep finds the file. */
        return;
    }
    shard->unlink =
        drive_submit(drive, (struct drive_request){.kind = DRIVE_UNLINK, .file = shard->file});
    TAILQ_INSERT_TAIL(&map->deleting, shard, link);
}

void shard_reap(struct pool_map *map, bool wait)
{
    ASSERT_LOCKED(map->lock);
    for (;;) {
        AUTO(drive_io_release) struct drive_io *pending = NULL;
        for (struct shard *shard = TAILQ_FIRST(&map->deleting), *next; shard; shard = next) {
            next = TAILQ_NEXT(shard, link);
            if (!drive_io_done(shard->unlink)) {
                drive_io_release(pending);
                pending = drive_io_retain(shard->unlink);
                continue;
            }
            shard->disk->info.needs_sweep |= drive_io_wait(shard->unlink) < 0;
            TAILQ_REMOVE(&map->deleting, shard, link);
            shard_free(shard);
        }
        if (!wait || !pending)
            return;
        UNLOCKED(map->lock, drive_io_wait(pending));
    }
}

bool shard_available(const struct shard *shard)
{
    return !shard->stale && disk_drive(shard->disk) && shard->disk->info.traits.role != DISK_FAILED;
}

static void mark_if_holder(struct pool_map *map, struct stripe *stripe, const struct shard *shard)
{
    for (uint32_t i = 0; i < stripe->n; i++)
        if (stripe->shards[i] == shard)
            pool_map_dirty_stripe(map, stripe->id);
}

void shard_set_stale(struct pool_map *map, struct shard *shard, bool stale)
{
    ASSERT_LOCKED(map->lock);
    if (shard->stale == stale)
        return;
    shard->stale = stale;
    shard_clear_unverified(shard);
    /* A copy has its segment's number, which spares a search of all the stripes. */
    struct segment *segment = map_get(&map->segments, shard->file);
    if (segment && segment->stripe->k == 1 && shard->references == 1) {
        mark_if_holder(map, segment->stripe, shard);
    } else {
        MAP_EACH (slot, &map->stripes)
            mark_if_holder(map, slot->value, shard);
    }
    if (stale && segment && segment->unsettled) {
        if (segment->length > segment->unsettled->durable_length)
            segment->unsettled->repair = REPAIR_DUE;
        map->disks->topology++;
    }
    watchers_notify(&map->disks->watchers);
}

void shard_note_write_error(struct pool_map *map, struct shard *shard)
{
    ASSERT_LOCKED(map->lock);
    if (shard->disk && !shard->stale) {
        shard->disk->info.write_errors++;
        shard->disk->dirty = true;
    }
    shard_set_stale(map, shard, true);
}
