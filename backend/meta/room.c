/* Setting space aside on the mirrors before a commit needs it. */
#include <errno.h>

#include "backend/base/numbers.h"
#include "backend/meta/mirror.h"

int room_lacking(struct error *error)
{
    return error_set(error, -ENOSPC, "the disks that hold the metadata are full");
}

/* Returns whether any image has room for `pages`. */
static bool grow_images(struct store *store, uint32_t pages)
{
    uint32_t headroom = mirror_headroom(store);
    bool any = false;
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (!mirror->current)
            continue;
        if (mirror->allocated_pages < pages + headroom) {
            uint64_t more =
                (uint64_t)(pages + 2 * headroom - mirror->allocated_pages) * BLOCK_BYTES;
            mirror->cramped = !pool_can_spare(store->pool, mirror->home.drive, more) ||
                              mirror_allocate(mirror, pages + 2 * headroom) < 0;
            store->mend_due |= mirror->cramped;
        }
        bool fits = mirror->allocated_pages >= pages || mirror_allocate(mirror, pages) == 0;
        any |= fits && !drive_failure(mirror->home.drive);
    }
    return any;
}

/* Nothing is logged that the images have no room for, so a checkpoint cannot run out of space. */
int room_make(struct store *store, uint32_t pages, struct error *error)
{
    if (!grow_images(store, pages)) {
        store->mend_due = true;
        TRY(mend_mirrors(store, error));
        if (!grow_images(store, pages))
            return room_lacking(error);
    }
    uint32_t headroom = mirror_headroom(store);
    uint32_t limit = UINT32_MAX;
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (mirror->current && mirror->allocated_pages < pages)
            TRY(mirror_drop(store, mirror, -ENOSPC, error));
        else if (mirror->current && mirror->allocated_pages < pages + headroom)
            limit = MIN(limit, amount_less(mirror->allocated_pages, headroom / 2));
    }
    store->page_limit = limit;
    return 0;
}

bool room_grow_logs(struct store *store, uint64_t length)
{
    struct job_order grow = {.kind = JOB_ALLOCATE, .file = FILE_LOG, .length = length};
    bool full = false;
    /* Any other trouble is met again by the write, which gives that mirror up. */
    for (size_t i = 0; i < store->mirror_count && !full; i++) {
        const struct mirror *mirror = &store->mirrors[i];
        int64_t result = mirror->current ? drive_run(mirror->home.drive, grow) : 0;
        full = result == -ENOSPC || result == -EDQUOT;
    }
    struct job_order shrink = {.kind = JOB_TRUNCATE, .file = FILE_LOG, .length = store->log_bytes};
    for (size_t i = 0; i < store->mirror_count && full; i++)
        if (store->mirrors[i].current)
            (void)drive_run(store->mirrors[i].home.drive, shrink); /* A long log does no harm. */
    return !full;
}

bool store_short_of_room(struct store *store)
{
    LOCKED(&store->lock);
    bool refused = false;
    for (size_t i = 0; i < store->mirror_count; i++) {
        const struct mirror *mirror = &store->mirrors[i];
        refused |= mirror->full && mirror->home.traits.role != DISK_FAILED &&
                   !drive_failure(mirror->home.drive);
    }
    return refused && mirror_count_current(store) < 2;
}
