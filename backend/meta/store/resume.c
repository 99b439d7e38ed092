/*
 * Going on when no mirror can be written to any more (invariant 15).
 *
 * The store's memory has the last durable commit's pages that the images lack, so it only needs
 * one image that they apply to. That is the image of a disk that has come back as it left, or a
 * new one that is copied from a disk that has become read-only.
 */
#include <errno.h>

#include "backend/meta/store/mirror.h"

static void take_back(struct store *store)
{
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (mirror->current || !recover_holds_last_commit(store, mirror))
            continue;
        mirror_set_current(store, mirror, true);
        store->recovery_unsynced = true;
    }
}

/* The new image has the logged pages in it, so the log starts again from there. */
static void copy_from_read_only(struct store *store)
{
    for (size_t i = 0; i < store->mirror_count && mirror_count_current(store) > 0; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (!mirror_is_writable(mirror) || mirror->home.traits.role == DISK_FAILED ||
            resync_mirror(store, mirror) < 0)
            continue;
        mirror_set_current(store, mirror, true);
        for (size_t other = 0; other < store->mirror_count; other++)
            if (other != i && store->mirrors[other].current)
                mirror_set_current(store, &store->mirrors[other], false);
        io_buffer_release(TAKE(store->recovered_log));
        checkpoint_empty_log(store);
        return;
    }
}

int resume_mirrors(struct store *store)
{
    ASSERT_LOCKED(&store->commit_lock);
    if (!store_can_commit(store)) {
        mirror_refresh_list(store);
        store->resync_due = true;
        take_back(store);
    }
    if (!store_can_commit(store))
        copy_from_read_only(store);
    if (!store_can_commit(store))
        return -ENXIO;
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (mirror->current && drive_is_read_only(mirror->home.drive))
            mirror_set_current(store, mirror, false);
        else if (mirror->current) /* The pool forgets a mirror whose disk has been read-only. */
            pool_note_mirror(store->pool, mirror->home.drive, true);
    }
    return 0;
}

int store_resume(struct store *store, struct error *error)
{
    if (store_can_commit(store))
        return 0;
    LOCKED(&store->commit_lock);
    return resume_mirrors(store) < 0 ? resume_lacking(error) : 0;
}

int resume_lacking(struct error *error)
{
    return error_set(error, -ENXIO, "no disk that holds the metadata can be written to");
}
