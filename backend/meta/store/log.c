/* Writing to the mirrors: the log at each commit, and the images when the log is full. */
#include <errno.h>
#include <string.h>

#include "backend/base/numbers.h"
#include "backend/base/random.h"
#include "backend/meta/store/mirror.h"

static int compare_numbers(const void *left, const void *right)
{
    return number_order(*(const uint32_t *)left, *(const uint32_t *)right);
}

static uint32_t *sorted_numbers(const struct map *pages)
{
    uint32_t *numbers = NEW_ARRAY(uint32_t, pages->count);
    size_t count = 0;
    MAP_EACH (slot, pages)
        numbers[count++] = slot->key;
    qsort(numbers, count, sizeof *numbers, compare_numbers);
    return numbers;
}

static int write_and_sync(struct store *store, struct drive_request write, struct error *error)
{
    struct drive_request orders[] = {write, {.kind = DRIVE_SYNC, .file = write.file}};
    return mirror_broadcast(store, orders, COUNT_OF(orders), error);
}

static int write_headers(struct store *store, struct image_header header, struct error *error)
{
    struct drive_request order = mirror_header_order(store, &header);
    int result = write_and_sync(store, order, error);
    io_buffer_release(order.buffer);
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (result == 0)
            mirror->header = header;
        else if (mirror->current) /* The last one is kept, with the old header or the new. */
            (void)mirror_read_header(store, mirror->home.drive, &mirror->header);
    }
    return result;
}

/* An image that someone damaged or replaced must not be stamped as up to date. */
static int check_headers(struct store *store, struct error *error)
{
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        struct image_header header;
        if (!mirror->current)
            continue;
        int result = mirror_read_header(store, mirror->home.drive, &header);
        if (result == 0 && header.to.token == mirror->header.to.token)
            continue;
        pool_note_bad_blocks(store->pool, mirror->home.drive, 1);
        /* On the last mirror, a header that is merely unreadable is best rewritten. */
        if (result == 0 || mirror_count_current(store) > 1)
            TRY(mirror_drop(store, mirror, result ?: -ESTALE, error));
    }
    return 0;
}

/* The write of some of `pages` to an image. The caller releases its slab. */
static struct drive_request pages_order(const struct store *store, const struct map *pages,
                                        const uint32_t *numbers, size_t count)
{
    size_t bytes = count * BLOCK_BYTES;
    struct io_buffer *buffer = io_buffer_new(bytes + count * sizeof *numbers);
    for (size_t i = 0; i < count; i++) {
        uint8_t *page = buffer->data + i * BLOCK_BYTES;
        memcpy(page, map_get(pages, numbers[i]), BLOCK_BYTES);
        block_checksum(page, 1, store->salt, numbers[i]);
    }
    return (struct drive_request){
        .kind = DRIVE_WRITE,
        .file = FILE_IMAGE,
        .length = bytes,
        .buffer = buffer,
        .data = buffer->data,
        .block_numbers = memcpy(buffer->data + bytes, numbers, count * sizeof *numbers)};
}

static int write_pages(struct store *store, const uint32_t *numbers, size_t count,
                       struct error *error)
{
    struct drive_request order = pages_order(store, &store->logged, numbers, count);
    AUTO(io_buffer_release) struct io_buffer *buffer = order.buffer;
    return mirror_broadcast(store, &order, 1, error);
}

static int update_images(struct store *store, struct error *error)
{
    TRY(write_headers(store, (struct image_header){store->log_base, store->mark}, error));
    AUTO(free) uint32_t *numbers = sorted_numbers(&store->logged);
    for (size_t done = 0; done < store->logged.count; done += STEP_PAGES)
        TRY(write_pages(store, numbers + done, MIN(STEP_PAGES, store->logged.count - done), error));
    struct drive_request sync = {.kind = DRIVE_SYNC, .file = FILE_IMAGE};
    return mirror_broadcast(store, &sync, 1, error);
}

/* After a crash, one log may be a commit ahead. No image must come to need that log alone. */
static int level_logs(struct store *store, struct error *error)
{
    struct io_buffer *log = store->recovered_log;
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        struct drive *drive = mirror->home.drive;
        if (!mirror->current || !mirror->log_behind)
            continue;
        int64_t result = mirror_prepare_log(store, drive);
        if (result >= 0 && log)
            result = drive_run(drive, (struct drive_request){.kind = DRIVE_WRITE,
                                                             .file = FILE_LOG,
                                                             .length = store->log_offset,
                                                             .buffer = log,
                                                             .data = log->data});
        if (result >= 0)
            result = drive_run(drive, (struct drive_request){.kind = DRIVE_SYNC, .file = FILE_LOG});
        if (result < 0)
            TRY(mirror_drop(store, mirror, result, error));
        mirror->log_behind = false;
    }
    io_buffer_release(TAKE(store->recovered_log));
    return 0;
}

/* A killed process may have left a header or a record that a power cut would still undo. */
static int finish_recovery(struct store *store, struct error *error)
{
    if (!store->recovery_unsynced)
        return 0;
    TRY(level_logs(store, error));
    struct drive_request syncs[] = {{.kind = DRIVE_SYNC, .file = FILE_IMAGE},
                                    {.kind = DRIVE_SYNC, .file = FILE_LOG}};
    TRY(mirror_broadcast(store, syncs, COUNT_OF(syncs), error));
    store->recovery_unsynced = false;
    return 0;
}

void checkpoint_empty_log(struct store *store)
{
    store->log_offset = 0;
    store->log_base = store->mark.token;
    LOCKED(&store->lock);
    pages_free(&store->logged);
}

int checkpoint_run(struct store *store, bool thorough, struct error *error)
{
    TRY(finish_recovery(store, error));
    if (store->log_offset == 0 && !thorough)
        return 0;
    TRY(check_headers(store, error));
    if (store->logged.count)
        TRY(update_images(store, error));
    TRY(write_headers(store, (struct image_header){store->mark.token, store->mark}, error));
    /* A record that is larger than the whole log has made it grow. */
    struct drive_request shrink = {
        .kind = DRIVE_TRUNCATE, .file = FILE_LOG, .length = store->log_bytes};
    if (store->log_offset > store->log_bytes)
        TRY(mirror_broadcast(store, &shrink, 1, error));
    checkpoint_empty_log(store);
    if (!thorough)
        return 0;
    /* The old records are harmless, but this spares the next mount from reading them. */
    struct drive_request blank = mirror_header_order(store, NULL);
    blank.file = FILE_LOG;
    int result = write_and_sync(store, blank, error);
    io_buffer_release(blank.buffer);
    return result;
}

static int update_image(struct store *store, struct mirror *mirror, const struct mark *mark,
                        const uint32_t *numbers)
{
    struct drive *drive = mirror->home.drive;
    TRY(mirror_write_header(store, drive, &(struct image_header){store->mark.token, *mark}));
    for (size_t done = 0; done < store->prepared.count; done += STEP_PAGES) {
        size_t count = MIN(STEP_PAGES, store->prepared.count - done);
        struct drive_request order = pages_order(store, &store->prepared, numbers + done, count);
        AUTO(io_buffer_release) struct io_buffer *buffer = order.buffer;
        TRY((int)drive_run(drive, order));
    }
    TRY((int)drive_run(drive, (struct drive_request){.kind = DRIVE_SYNC, .file = FILE_IMAGE}));
    mirror->header = (struct image_header){mark->token, *mark};
    return mirror_write_header(store, drive, &mirror->header);
}

/*
 * For a commit that the logs, which are empty, have no room for. The images take it in turn, so
 * that after a crash all but one of them are whole, as they were before it or as they are after.
 */
static int commit_without_log(struct store *store, const struct mark *mark, struct error *error)
{
    TRY(check_headers(store, error));
    AUTO(free) uint32_t *numbers = sorted_numbers(&store->prepared);
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (!mirror->current)
            continue;
        if (!drive_failure(mirror->home.drive) && mirror_count_current(store) == 1) {
            TRY(resync_mirrors(store, error)); /* so that the next try may have two */
            return room_lacking(error);
        }
        int result = update_image(store, mirror, mark, numbers);
        if (result < 0)
            TRY(mirror_drop(store, mirror, result, error));
    }
    store->log_base = mark->token;
    LOCKED(&store->lock);
    store->mark = *mark;
    pages_free(&store->prepared);
    return 0;
}

static int append_record(struct store *store, struct commit_rank rank, struct error *error)
{
    uint64_t last = store->mark.commit;
    struct record record = {.previous = store->mark.token,
                            .mark = {.token = random_u64(),
                                     .epoch = rank.epoch,
                                     .commit = rank.kind == COMMIT_MAJOR
                                                   ? commit_last_major(last) + COMMIT_STRIDE
                                                   : last + 1,
                                     .page_count = store->prepared_page_count},
                            .count = store->prepared.count,
                            .length = record_length(store->prepared.count)};
    if (store->log_offset + record.length > store->log_bytes)
        TRY(checkpoint_run(store, false, error));
    if (record.length > RECORD_BYTES_MAX ||
        (record.length > store->log_bytes && !room_grow_logs(store, record.length)))
        return commit_without_log(store, &record.mark, error);
    AUTO(free) uint32_t *numbers = sorted_numbers(&store->prepared);
    AUTO(free) const uint8_t **pages = NEW_ARRAY(const uint8_t *, record.count);
    for (uint32_t i = 0; i < record.count; i++)
        pages[i] = map_get(&store->prepared, numbers[i]);
    AUTO(io_buffer_release)
    struct io_buffer *buffer = buffer_pool_take(pool_buffers(store->pool), record.length);
    record_encode(buffer->data, store->salt, &record, numbers, pages);
    struct drive_request write = {.kind = DRIVE_WRITE,
                                  .file = FILE_LOG,
                                  .offset = store->log_offset,
                                  .length = record.length,
                                  .buffer = buffer,
                                  .data = buffer->data};
    TRY(write_and_sync(store, write, error));
    store->log_offset += record.length;

    LOCKED(&store->lock);
    store->mark = record.mark;
    MAP_EACH (slot, &store->prepared)
        free(map_put(&store->logged, slot->key, slot->value));
    map_free(&store->prepared);
    return 0;
}

static int persist(struct store *store, struct commit_rank rank, enum commit_kind kind,
                   struct error *error)
{
    TRY(resume_mirrors(store));
    TRY(finish_recovery(store, error));
    if (store->mark.commit == 0)
        TRY(resync_mirrors(store, error));
    TRY(room_make(store, store->prepared_page_count, error));
    if (store->prepared.count)
        TRY(append_record(store, rank, error));
    scrub_suspects(store);
    TRY(room_release(store, error));
    if (kind == COMMIT_CLOSING && store->log_offset)
        TRY(checkpoint_run(store, true, error));
    TRY(resync_mirrors(store, error));
    /* A mirror may just have moved to a disk with more room. */
    return store->low_on_space ? room_make(store, store->mark.page_count, error) : 0;
}

int store_persist(struct store *store, struct commit_rank rank, enum commit_kind kind,
                  struct error *error)
{
    LOCKED(&store->commit_lock);
    int result = persist(store, rank, kind, error);
    /* Wherever it stopped, the pages are still in memory, and a mirror may be had elsewhere. */
    if (result < 0 && result != -ENXIO && !store_can_commit(store))
        result = persist(store, rank, kind, error);
    return result < 0 && !store_can_commit(store) ? resume_lacking(error) : result;
}
