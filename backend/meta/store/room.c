/*
 * Setting space aside on the mirrors before a commit needs it.
 *
 * A transaction cannot be undone, so nothing may enter it that the disks might not take. Each
 * commit grants the database two headrooms more than it uses, and allocates them in every image.
 * New files may take the first. Half of the second is for changes to files that exist, and the rest
 * is for deleting, which therefore works however full the disks are (invariant 14).
 */
#include <errno.h>

#include "backend/base/numbers.h"
#include "backend/meta/store/mirror.h"

int room_lacking(struct error *error)
{
    return error_set(error, -ENOSPC, "the disks that hold the metadata are full");
}

/* In headrooms: what a disk has to spare, beyond twice the database, if it is far from full. */
#define PLENTY 64
/* In headrooms: more free pages than this are worth giving back. */
#define SPARE 4

static uint32_t wanted_pages(const struct store *store)
{
    return store->used_pages + 2 * mirror_headroom(store);
}

static void set_grant(struct store *store, uint32_t pages)
{
    store->granted_pages = pages;
    pool_note_metadata_size(store->pool, (uint64_t)pages * BLOCK_BYTES);
}

void store_note_used(struct store *store, uint32_t pages)
{
    store->used_pages = pages;
    if (!store->granted_pages)
        pool_note_metadata_size(store->pool, (uint64_t)wanted_pages(store) * BLOCK_BYTES);
}

bool store_has_grant(struct store *store)
{
    return store->granted_pages > 0;
}

uint32_t store_page_limit(struct store *store, enum meta_room level)
{
    uint32_t granted = store->granted_pages;
    if (!granted)
        return UINT32_MAX;
    return amount_less(granted, mirror_headroom(store) / (level == META_ROOM_LOW ? 1 : 2));
}

uint32_t store_log_pages(struct store *store)
{
    return store->log_bytes / BLOCK_BYTES;
}

bool store_is_low_on_space(struct store *store)
{
    return store->low_on_space;
}

/*
 * Grows an image towards `wanted` pages, and returns how many the database may have as far as this
 * mirror goes. It keeps the `held` that it was granted before, whoever has filled the disk since.
 */
static uint32_t extend(struct store *store, struct mirror *mirror, uint32_t held, uint32_t wanted,
                       size_t *with_plenty)
{
    uint64_t limit = pool_metadata_limit(store->pool, mirror->home.drive,
                                         (uint64_t)mirror->allocated_pages * BLOCK_BYTES) /
                     BLOCK_BYTES;
    uint32_t pages = MAX(MIN(limit, wanted), MIN(held, mirror->allocated_pages));
    if (pages > mirror->allocated_pages && mirror_allocate(mirror, pages) < 0)
        pages = mirror->allocated_pages;
    mirror->low_on_space = pages < wanted;
    store->resync_due |= mirror->low_on_space;
    *with_plenty += !mirror->low_on_space &&
                    limit >= 2 * (uint64_t)wanted + (uint64_t)PLENTY * mirror_headroom(store);
    return pages;
}

static void renew_grant(struct store *store)
{
    uint32_t wanted = wanted_pages(store);
    uint32_t held = MIN(store->granted_pages ?: wanted, wanted);
    uint32_t least = held;
    for (size_t i = 0; i < store->mirror_count; i++)
        if (store->mirrors[i].current)
            least = MIN(least, store->mirrors[i].allocated_pages);
    uint32_t enough = wanted - mirror_headroom(store) / 2;
    if (least < enough) {
        size_t with_plenty = 0;
        least = wanted;
        for (size_t i = 0; i < store->mirror_count; i++) {
            struct mirror *mirror = &store->mirrors[i];
            if (mirror->current && !drive_failure(mirror->home.drive)) {
                uint32_t pages = extend(store, mirror, held, wanted, &with_plenty);
                least = MIN(least, pages);
            }
        }
        /* A third mirror is not worth a pool that takes no files. It goes once it is outgrown. */
        if (with_plenty >= 2)
            least = wanted;
    }
    store->low_on_space = least < enough;
    set_grant(store, MAX(least, 1));
}

/* Returns whether any image has room for `pages`. For those it may take any space that is kept. */
static bool grow_images(struct store *store, uint32_t pages)
{
    renew_grant(store);
    bool any = false;
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (!mirror->current)
            continue;
        bool fits = mirror->allocated_pages >= pages || mirror_allocate(mirror, pages) == 0;
        any |= fits && !drive_failure(mirror->home.drive);
    }
    return any;
}

/* Nothing is logged that the images have no room for, so a checkpoint cannot run out of space. */
int room_make(struct store *store, uint32_t pages, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    if (!grow_images(store, pages)) {
        store->resync_due = true;
        TRY(resync_mirrors(store, error));
        if (!grow_images(store, pages))
            return room_lacking(error);
    }
    for (size_t i = 0; i < store->mirror_count; i++)
        if (store->mirrors[i].current && store->mirrors[i].allocated_pages < pages)
            TRY(mirror_drop(store, &store->mirrors[i], -ENOSPC, error));
    return 0;
}

uint32_t store_spare_pages(struct store *store)
{
    uint32_t spare = amount_less(store->page_count, store->used_pages);
    return spare > SPARE * mirror_headroom(store) ? spare : 0;
}

int room_release(struct store *store, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    uint32_t pages = MAX(store->mark.page_count, store->granted_pages);
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (!mirror->current || mirror->allocated_pages <= pages + SPARE * mirror_headroom(store))
            continue;
        /* No record may be left to replay, since it could have pages past the new end. */
        if (store->log_offset)
            TRY(checkpoint_run(store, true, error));
        struct drive_request shrink = {.kind = DRIVE_TRUNCATE,
                                       .file = FILE_IMAGE,
                                       .length = ((uint64_t)pages + 1) * BLOCK_BYTES};
        mirror->allocated_pages = pages;
        if (mirror->current)
            (void)drive_run(mirror->home.drive, shrink); /* A long image does no harm. */
    }
    return 0;
}

bool room_grow_logs(struct store *store, uint64_t length)
{
    ASSERT_LOCKED(&store->commit_lock);
    struct drive_request grow = {.kind = DRIVE_ALLOCATE, .file = FILE_LOG, .length = length};
    bool full = false;
    /* Any other trouble is met again by the write, which gives that mirror up. */
    for (size_t i = 0; i < store->mirror_count && !full; i++) {
        const struct mirror *mirror = &store->mirrors[i];
        int64_t result = mirror->current ? drive_run(mirror->home.drive, grow) : 0;
        full = result == -ENOSPC || result == -EDQUOT;
    }
    struct drive_request shrink = {
        .kind = DRIVE_TRUNCATE, .file = FILE_LOG, .length = store->log_bytes};
    for (size_t i = 0; i < store->mirror_count && full; i++)
        if (store->mirrors[i].current)
            (void)drive_run(store->mirrors[i].home.drive, shrink); /* A long log does no harm. */
    return !full;
}

static bool any_disk_refused(const struct store *store)
{
    ASSERT_LOCKED(&store->lock);
    bool refused = false;
    for (size_t i = 0; i < store->mirror_count; i++) {
        const struct mirror *mirror = &store->mirrors[i];
        refused |= mirror->full && mirror->home.traits.role != DISK_FAILED &&
                   !drive_failure(mirror->home.drive);
    }
    return refused;
}

bool store_short_of_room(struct store *store)
{
    LOCKED(&store->lock);
    return any_disk_refused(store) && mirror_count_current(store) < 2;
}

bool store_lacks_mirror_for_room(struct store *store)
{
    LOCKED(&store->lock);
    return any_disk_refused(store) && mirror_count_current(store) < store->wanted;
}
