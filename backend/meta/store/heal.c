/* Checking pages of the images against their checksums, and rewriting bad ones from good. */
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

int heal_pages(struct store *store, uint32_t first, uint32_t count, bool heal, uint8_t *good,
               struct meta_scrub_result *result)
{
    ASSERT_LOCKED(&store->commit_lock);
    REQUIRE(count <= STEP_PAGES);
    size_t bytes = (size_t)count * BLOCK_BYTES;
    AUTO(free) struct io_buffer **copies = NEW_ARRAY(struct io_buffer *, store->mirror_count);
    AUTO(io_buffer_release) struct io_buffer *best = io_buffer_new(bytes);
    bool have[STEP_PAGES] = {false};
    struct drive_request request = {.kind = heal ? DRIVE_WRITE : DRIVE_READ,
                                    .file = FILE_IMAGE,
                                    .offset = (uint64_t)first * BLOCK_BYTES,
                                    .length = bytes,
                                    .buffer = best,
                                    .data = best->data};
    memset(best->data, 0, bytes);
    for (size_t m = 0; m < store->mirror_count; m++) {
        int64_t read = 0;
        if (store->mirrors[m].current)
            copies[m] = read_pages(store->mirrors[m].home.drive, request.offset, bytes, &read);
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
            repair(store, &store->mirrors[m], copies[m], request, have, result);
        io_buffer_release(copies[m]);
    }
    if (good)
        memcpy(good, best->data, bytes);
    int lost = 0;
    for (uint32_t i = 0; i < count; i++)
        lost += !have[i] && !map_get(&store->logged, first + i);
    return lost;
}

void heal_suspects(struct store *store)
{
    mutex_lock(&store->lock);
    AUTO_MAP struct map suspects = store->suspects;
    store->suspects = (struct map){0};
    mutex_unlock(&store->lock);
    struct meta_scrub_result result = {0};
    MAP_EACH (slot, &suspects)
        if (slot->key <= store->mark.page_count)
            heal_pages(store, slot->key, 1, true, NULL, &result);
}
