/* Checking the images against their checksums, and rewriting bad pages from good ones. */
#include <errno.h>
#include <string.h>

#include "backend/base/log.h"
#include "backend/meta/store/mirror.h"

static bool page_is_good(const struct store *store, const struct io_buffer *buffer, uint32_t first,
                         uint32_t index)
{
    return buffer &&
           block_check(buffer->data + (size_t)index * BLOCK_BYTES, store->salt, first + index);
}

/* Rewrites one image's bad pages from `best`, where `have` says that it holds a good one. */
static void repair(struct store *store, struct mirror *mirror, const struct io_buffer *own,
                   struct drive_request best, const bool *have, struct meta_scrub_result *result)
{
    uint32_t first = best.offset / BLOCK_BYTES;
    uint64_t bad = 0;
    uint64_t healed = 0;
    int64_t outcome = 0;
    for (uint32_t i = 0; i < best.length / BLOCK_BYTES; i++) {
        if (page_is_good(store, own, first, i) || map_get(&store->logged, first + i))
            continue;
        struct drive_request write = best;
        write.offset += (uint64_t)i * BLOCK_BYTES;
        write.data += (size_t)i * BLOCK_BYTES;
        write.length = BLOCK_BYTES;
        bad++;
        if (best.kind == DRIVE_WRITE && have[i] && outcome >= 0) {
            outcome = drive_run(mirror->home.drive, write);
            healed++;
        }
    }
    if (healed && outcome >= 0)
        outcome = drive_run(mirror->home.drive,
                            (struct drive_request){.kind = DRIVE_SYNC, .file = FILE_IMAGE});
    if (outcome < 0 && mirror_drop(store, mirror, outcome, NULL) < 0)
        healed = 0;
    /* Reads from a disk that has died say nothing about its pages. */
    if (bad == 0 || drive_failure(mirror->home.drive))
        return;
    log_warning("a mirror of the metadata has %llu bad pages", (unsigned long long)bad);
    pool_note_bad_blocks(store->pool, mirror->home.drive, bad);
    result->bad_pages += bad;
    result->healed_pages += healed;
}

/* One bad sector fails a whole read, so then the pages are read singly. The rest are zeros. */
static struct io_buffer *read_pages(struct drive *drive, uint64_t offset, size_t bytes,
                                    int64_t *read)
{
    struct io_buffer *pages = mirror_read(drive, FILE_IMAGE, offset, bytes, read);
    if (pages || bytes == BLOCK_BYTES)
        return pages;
    pages = io_buffer_new(bytes);
    memset(pages->data, 0, bytes);
    *read = 0;
    for (size_t at = 0; at < bytes && !drive_failure(drive); at += BLOCK_BYTES) {
        int64_t result;
        AUTO(io_buffer_release)
        struct io_buffer *page = mirror_read(drive, FILE_IMAGE, offset + at, BLOCK_BYTES, &result);
        if (!page)
            continue;
        memcpy(pages->data + at, page->data, BLOCK_BYTES);
        *read += result;
    }
    return pages;
}

int scrub_pages(struct store *store, uint32_t first, uint32_t count, bool heal, uint8_t *good,
                struct meta_scrub_result *result)
{
    REQUIRE(count <= STEP_PAGES);
    size_t bytes = (size_t)count * BLOCK_BYTES;
    AUTO(free) struct io_buffer **copies = NEW_ARRAY(struct io_buffer *, store->mirror_count);
    AUTO(io_buffer_release) struct io_buffer *best = io_buffer_new(bytes);
    bool have[STEP_PAGES] = {false};
    struct drive_request order = {.kind = heal ? DRIVE_WRITE : DRIVE_READ,
                                  .file = FILE_IMAGE,
                                  .offset = (uint64_t)first * BLOCK_BYTES,
                                  .length = bytes,
                                  .buffer = best,
                                  .data = best->data};
    memset(best->data, 0, bytes);
    for (size_t m = 0; m < store->mirror_count; m++) {
        int64_t read = 0;
        if (store->mirrors[m].current)
            copies[m] = read_pages(store->mirrors[m].home.drive, order.offset, bytes, &read);
        result->checked_bytes += MAX(read, 0);
        for (uint32_t i = 0; i < count; i++) {
            if (have[i] || !page_is_good(store, copies[m], first, i))
                continue;
            have[i] = true;
            memcpy(best->data + (size_t)i * BLOCK_BYTES, copies[m]->data + (size_t)i * BLOCK_BYTES,
                   BLOCK_BYTES);
        }
    }
    for (size_t m = 0; m < store->mirror_count; m++) {
        if (store->mirrors[m].current && !drive_failure(store->mirrors[m].home.drive))
            repair(store, &store->mirrors[m], copies[m], order, have, result);
        io_buffer_release(copies[m]);
    }
    if (good)
        memcpy(good, best->data, bytes);
    int lost = 0;
    for (uint32_t i = 0; i < count; i++)
        lost += !have[i] && !map_get(&store->logged, first + i);
    return lost;
}

void scrub_suspects(struct store *store)
{
    mutex_lock(&store->lock);
    AUTO_MAP struct map suspects = store->suspects;
    store->suspects = (struct map){0};
    mutex_unlock(&store->lock);
    struct meta_scrub_result result = {0};
    MAP_EACH (slot, &suspects)
        if (slot->key <= store->mark.page_count)
            scrub_pages(store, slot->key, 1, true, NULL, &result);
}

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
    if (count == 0 || scrub_pages(store, first, count, heal, NULL, result) == 0 || !heal)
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
