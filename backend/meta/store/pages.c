/*
 * The store as SQLite sees it: reading and writing pages, and snapshots.
 *
 * A read takes the newest copy in memory, or else the page from each current mirror in turn until
 * one passes its checksum. It takes no commit lock, so it never waits for a sync. That is safe
 * because a checkpoint only writes pages that are still in memory.
 *
 * A snapshot is the database as of one commit. Before a page is first overwritten, its old contents
 * are kept for each open snapshot: in memory, and past SNAPSHOT_PAGES in a spill file. So, unlike
 * a reader of SQLite's WAL, a slow one never holds a checkpoint back, and the log stays small. If
 * the old page cannot be read or kept, the snapshot breaks and the write goes on.
 */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "backend/base/log.h"
#include "backend/base/numbers.h"
#include "backend/meta/store/mirror.h"

/* What a snapshot keeps in memory: at first, and if no disk takes the rest. */
#define SNAPSHOT_PAGES (16 * MIB / BLOCK_BYTES)
#define SNAPSHOT_PAGES_MAX (128 * MIB / BLOCK_BYTES)
/* A spinning disk reads this much in less time than it takes to seek. */
#define PREFETCH_BYTES (512 * KIB)
/* The share of the machine's memory that an image may have, and still be prefetched. */
#define PREFETCH_MEMORY_DIVISOR 8

struct store_snapshot {
    struct map kept;    /* pages as they were, for those written since */
    struct map spilled; /* more of them, as their slots; it uses the spill unless this is empty */
    uint32_t page_count;
    bool broken;
};

void pages_free(struct map *pages)
{
    MAP_EACH (slot, pages)
        free(slot->value);
    map_free(pages);
}

static int compare_numbers(const void *left, const void *right)
{
    return number_order(*(const uint32_t *)left, *(const uint32_t *)right);
}

uint32_t *pages_sorted_numbers(const struct map *pages)
{
    uint32_t *numbers = NEW_ARRAY(uint32_t, pages->count);
    size_t count = 0;
    MAP_EACH (slot, pages)
        numbers[count++] = slot->key;
    qsort(numbers, count, sizeof *numbers, compare_numbers);
    return numbers;
}

struct store *store_create(struct pool *pool)
{
    struct store *store = NEW(struct store);
    store->pool = pool;
    store->salt = block_salt(pool_id(pool), FILE_IMAGE);
    store->resync_due = true;
    long memory_pages = sysconf(_SC_PHYS_PAGES);
    store->prefetch_limit_bytes =
        (uint64_t)MAX(memory_pages, 0) * getpagesize() / PREFETCH_MEMORY_DIVISOR;
    mutex_init(&store->commit_lock, RANK_STORE_COMMIT);
    mutex_init(&store->lock, RANK_STORE);
    spill_init(&store->spill);
    return store;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    REQUIRE(store->snapshots.count == 0);
    for (size_t i = 0; i < store->mirror_count; i++)
        drive_release(store->mirrors[i].home.drive);
    pages_free(&store->open);
    pages_free(&store->prepared);
    pages_free(&store->logged);
    map_free(&store->suspects);
    map_free(&store->lost);
    map_free(&store->snapshots);
    io_buffer_release(store->recovered_log);
    spill_destroy(&store->spill);
    mutex_destroy(&store->lock);
    mutex_destroy(&store->commit_lock);
    free(store->mirrors);
    free(store);
}

uint32_t store_page_count(struct store *store, const struct store_snapshot *snapshot)
{
    return snapshot ? snapshot->page_count : store->page_count;
}

/* Is the page in memory, or in the spill? For the latter it only sets `*slot`. */
static int find_held(struct store *store, const struct store_snapshot *snapshot, uint32_t number,
                     uint8_t *page, const uint64_t **slot)
{
    LOCKED(&store->lock);
    if (snapshot && snapshot->broken)
        return -EIO;
    *slot = snapshot ? map_get(&snapshot->spilled, number) : NULL;
    if (*slot)
        return 1;
    const uint8_t *found = snapshot ? map_get(&snapshot->kept, number) : NULL;
    found = found ?: map_get(&store->open, number);
    found = found ?: map_get(&store->prepared, number);
    found = found ?: map_get(&store->logged, number);
    if (found)
        memcpy(page, found, BLOCK_BYTES);
    return found != NULL;
}

/* The same, but reads it from the spill too. If not, it is to come from the images. */
static int read_held(struct store *store, const struct store_snapshot *snapshot, uint32_t number,
                     uint8_t *page)
{
    const uint64_t *slot = NULL;
    int found = find_held(store, snapshot, number, page, &slot);
    if (slot)
        TRY(spill_get(&store->spill, *slot, page));
    return found;
}

/* The nth current mirror, SSDs first. */
static struct drive *source(struct store *store, size_t nth)
{
    LOCKED(&store->lock);
    for (int ssd = 1; ssd >= 0; ssd--) {
        for (size_t i = 0; i < store->mirror_count; i++) {
            const struct mirror *mirror = &store->mirrors[i];
            if (mirror->current && (mirror->home.traits.medium == DISK_SSD) == ssd && nth-- == 0)
                return drive_retain(mirror->home.drive);
        }
    }
    return NULL;
}

static bool is_current(struct store *store, const struct drive *drive)
{
    LOCKED(&store->lock);
    for (size_t i = 0; i < store->mirror_count; i++)
        if (store->mirrors[i].home.drive == drive)
            return store->mirrors[i].current;
    return false;
}

/*
 * Lookups land all over the image, so a miss also fetches its neighbours, and soon none miss. The
 * neighbours in an image too large to stay cached would only push each other out.
 */
static void prefetch_around(struct store *store, struct drive *drive, uint32_t number)
{
    mutex_lock(&store->lock);
    uint64_t image_bytes = (uint64_t)store->mark.page_count * BLOCK_BYTES;
    mutex_unlock(&store->lock);
    if (image_bytes > store->prefetch_limit_bytes)
        return;
    uint64_t offset = (uint64_t)number * BLOCK_BYTES;
    drive_io_release(
        drive_submit(drive, (struct drive_request){.kind = DRIVE_PREFETCH,
                                                   .file = FILE_IMAGE,
                                                   .offset = offset - offset % PREFETCH_BYTES,
                                                   .length = PREFETCH_BYTES}));
}

static int read_images(struct store *store, uint32_t number, uint8_t *page)
{
    for (size_t nth = 0;; nth++) {
        AUTO(drive_release) struct drive *drive = source(store, nth);
        if (!drive)
            return -EIO;
        if (drive_read_cached(drive, page, BLOCK_BYTES, (uint64_t)number * BLOCK_BYTES) &&
            block_check(page, store->salt, number) && is_current(store, drive))
            return 0;
        int64_t result;
        AUTO(io_buffer_release)
        struct io_buffer *buffer =
            mirror_read(drive, FILE_IMAGE, (uint64_t)number * BLOCK_BYTES, BLOCK_BYTES, &result);
        if (buffer && block_check(buffer->data, store->salt, number) && is_current(store, drive)) {
            memcpy(page, buffer->data, BLOCK_BYTES);
            prefetch_around(store, drive, number);
            return 0;
        }
        /* The next commit rewrites it. Doing so here could undo a checkpoint. */
        mutex_lock(&store->lock);
        map_put(&store->suspects, number, store);
        mutex_unlock(&store->lock);
        pool_notify(store->pool);
    }
}

/* A disk that has failed may come back with the page, so it proves nothing (invariant 8). */
static bool note_lost(struct store *store, uint32_t number)
{
    LOCKED(&store->lock);
    for (size_t i = 0; i < store->mirror_count; i++)
        if (store->mirrors[i].current && drive_failure(store->mirrors[i].home.drive))
            return false;
    if (mirror_count_current(store) == 0 || map_put(&store->lost, number, store))
        return false;
    store->losses++;
    return true;
}

void pages_note_unreadable(struct store *store, uint32_t number)
{
    if (!note_lost(store, number))
        return;
    log_error("page %u of the metadata is unreadable on every mirror", number);
    pool_notify(store->pool);
}

bool store_is_lost(struct store *store, uint32_t number)
{
    LOCKED(&store->lock);
    return map_get(&store->lost, number);
}

uint64_t store_losses(struct store *store)
{
    return store->losses;
}

int store_read(struct store *store, struct store_snapshot *snapshot, uint32_t number,
               uint8_t page[BLOCK_BYTES])
{
    int found = read_held(store, snapshot, number, page);
    if (found != 0)
        return MIN(found, 0);
    uint64_t topology = pool_topology(store->pool);
    /* Twice, since the list of mirrors may shift under the first walk. */
    int result = read_images(store, number, page) == 0 ? 0 : read_images(store, number, page);
    /* A snapshot's page may have been changed and checkpointed meanwhile, and is then kept. */
    found = snapshot ? read_held(store, snapshot, number, page) : 0;
    if (found != 0)
        return MIN(found, 0);
    /* The disks that failed this read may be back already. */
    if (result < 0 && topology == pool_topology(store->pool) && store_can_commit(store))
        pages_note_unreadable(store, number);
    return result;
}

static bool needs_keeping(const struct store_snapshot *snapshot, uint32_t number)
{
    return !snapshot->broken && number <= snapshot->page_count &&
           !map_get(&snapshot->kept, number) && !map_get(&snapshot->spilled, number);
}

/* `*spilling` says whether one that needs the page has used up its share of memory. */
static bool any_needs_keeping(struct store *store, uint32_t number, bool *spilling)
{
    bool needed = false;
    LOCKED(&store->lock);
    MAP_EACH (slot, &store->snapshots) {
        const struct store_snapshot *snapshot = slot->value;
        if (!needs_keeping(snapshot, number))
            continue;
        needed = true;
        *spilling |= snapshot->kept.count >= SNAPSHOT_PAGES;
    }
    return needed;
}

/* `page` is NULL if it could not be read, and `place` is negative unless it is in the spill. */
static void hand_out(struct store *store, uint32_t number, const uint8_t *page, int64_t place)
{
    LOCKED(&store->lock);
    MAP_EACH (slot, &store->snapshots) {
        struct store_snapshot *snapshot = slot->value;
        if (!needs_keeping(snapshot, number))
            continue;
        if (place >= 0 && snapshot->kept.count >= SNAPSHOT_PAGES) {
            if (snapshot->spilled.count == 0)
                spill_hold(&store->spill);
            map_put(&snapshot->spilled, number, memory_copy(&place, sizeof place));
        } else if (page && snapshot->kept.count < SNAPSHOT_PAGES_MAX) {
            map_put(&snapshot->kept, number, memory_copy(page, BLOCK_BYTES));
        } else {
            snapshot->broken = true;
            pages_free(&snapshot->kept);
        }
    }
}

static void keep_for_snapshots(struct store *store, uint32_t number, bool spilling)
{
    uint8_t page[BLOCK_BYTES];
    bool read = store_read(store, NULL, number, page) == 0;
    AUTO(drive_release) struct drive *drive = read && spilling ? source(store, 0) : NULL;
    if (!drive) {
        hand_out(store, number, read ? page : NULL, -1);
        return;
    }
    spill_hold(&store->spill);
    hand_out(store, number, page, spill_put(&store->spill, drive, page));
    spill_release(&store->spill);
}

void store_write(struct store *store, uint32_t number, const uint8_t page[BLOCK_BYTES])
{
    bool spilling = false;
    if (any_needs_keeping(store, number, &spilling))
        keep_for_snapshots(store, number, spilling);
    LOCKED(&store->lock);
    /* SQLite skips pages that it has already freed, but every page must have a checksum. */
    while (store->page_count + 1 < number)
        map_put(&store->open, ++store->page_count, memory_zeroed(1, BLOCK_BYTES));
    store->page_count = MAX(store->page_count, number);
    map_remove(&store->lost, number);
    free(map_put(&store->open, number, memory_copy(page, BLOCK_BYTES)));
}

void store_truncate(struct store *store, uint32_t count)
{
    LOCKED(&store->lock);
    REQUIRE(store->snapshots.count == 0);
    for (; store->page_count > count; store->page_count--) {
        free(map_remove(&store->open, store->page_count));
        map_remove(&store->lost, store->page_count);
    }
}

bool store_has_snapshots(struct store *store)
{
    LOCKED(&store->lock);
    return store->snapshots.count > 0;
}

void store_prepare(struct store *store)
{
    LOCKED(&store->lock);
    MAP_EACH (slot, &store->open)
        free(map_put(&store->prepared, slot->key, slot->value));
    map_free(&store->open);
    store->prepared_page_count = store->page_count;
}

struct store_snapshot *store_snapshot_open(struct store *store)
{
    struct store_snapshot *snapshot = NEW(struct store_snapshot);
    snapshot->page_count = store->page_count;
    LOCKED(&store->lock);
    map_put(&store->snapshots, (uintptr_t)snapshot, snapshot);
    return snapshot;
}

void store_snapshot_close(struct store *store, struct store_snapshot *snapshot)
{
    mutex_lock(&store->lock);
    map_remove(&store->snapshots, (uintptr_t)snapshot);
    mutex_unlock(&store->lock);
    if (snapshot->spilled.count > 0)
        spill_release(&store->spill);
    pages_free(&snapshot->spilled);
    pages_free(&snapshot->kept);
    free(snapshot);
}

uint64_t store_commit(struct store *store)
{
    LOCKED(&store->lock);
    return store->mark.commit;
}

void store_mirrors(struct store *store, size_t *current, size_t *wanted)
{
    LOCKED(&store->lock);
    *current = mirror_count_current(store);
    *wanted = MAX(store->wanted, *current);
}
