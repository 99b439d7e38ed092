/* A scrub of the mirrors: their headers, then every page, in steps between which commits run. */
#include <errno.h>

#include "backend/meta/store/mirror.h"

static int scrub_headers(struct store *store, bool heal, struct meta_scrub_result *result,
                         struct error *error)
{
    LOCKED(&store->commit_lock);
    uint64_t bad = 0;
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct drive *drive = store->mirrors[i].home.drive;
        struct image_header header;
        if (store->mirrors[i].current && !drive_failure(drive))
            bad += drive_run(drive, (struct drive_request){.kind = DRIVE_REFRESH,
                                                           .file = FILE_IMAGE}) < 0 ||
                   mirror_read_header(store, drive, &header) < 0;
    }
    result->bad_pages += bad;
    if (!heal)
        return 0;
    /* With the log emptied there is nothing in it to check, and a bad header drops its mirror. */
    TRY(checkpoint_run(store, true, error));
    result->healed_pages += bad;
    return 0;
}

/* Returns how many pages the image has by now. */
static uint32_t scrub_step(struct store *store, uint32_t first, bool heal,
                           struct meta_scrub_result *result)
{
    LOCKED(&store->commit_lock);
    uint32_t pages = store->mark.page_count;
    uint32_t count = first <= pages ? MIN(STEP_PAGES, pages + 1 - first) : 0;
    if (count == 0 || heal_pages(store, first, count, heal, NULL, result) == 0 || !heal)
        return pages;
    /* A read notes which are lost, and so has the owner salvage the rest. */
    uint8_t page[BLOCK_BYTES];
    for (uint32_t i = 0; i < count; i++)
        (void)store_read(store, NULL, first + i, page);
    return pages;
}

int store_scrub(struct store *store, bool heal, const struct progress *progress,
                struct meta_scrub_result *result, struct error *error)
{
    *result = (struct meta_scrub_result){0};
    TRY(scrub_headers(store, heal, result, error));
    for (uint64_t done = 0, pages = 1; done < pages; done += STEP_PAGES) {
        pages = scrub_step(store, done + 1, heal, result);
        if (progress_report(progress, "reading the metadata", done * BLOCK_BYTES,
                            pages * BLOCK_BYTES) < 0)
            return error_set(error, -ECANCELED, "interrupted");
    }
    LOCKED(&store->commit_lock);
    return heal ? resync_mirrors(store, error) : 0;
}
