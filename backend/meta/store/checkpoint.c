/*
 * Checkpoints: copying the logged pages into the images, so that the log can start again.
 *
 * An image is changed in place, so a crash can leave it with pages of two states. Its header says
 * which two. Each of these steps is synced before the next:
 *
 *   1. The header names both the state that the log starts from and the one that it reaches.
 *   2. The pages are written.
 *   3. The header names only the later state. From now on the log may be overwritten.
 *
 * Before step 3 the image is of use only with a log that passes through both states, and any
 * mirror's will do. That is why the logs are first made alike after a crash. A mirror that fails a
 * step is dropped, unless it is the last. Nothing here needs free space (room.c).
 */
#include <errno.h>
#include <string.h>

#include "backend/meta/store/mirror.h"

static int write_headers(struct store *store, struct image_header header, struct error *error)
{
    struct drive_request request = mirror_header_request(store, &header);
    int result = mirror_write_and_sync(store, request, error);
    io_buffer_release(request.buffer);
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (result == 0)
            mirror->header = header;
        else if (mirror->current) /* The last one is kept, with the old header or the new. */
            (void)mirror_read_header(store, mirror->home.drive, &mirror->header);
    }
    return result;
}

/* An image that someone damaged or replaced must not be marked as up to date. */
int checkpoint_check_headers(struct store *store, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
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

/* The write of some of `pages` to an image. The caller releases its buffer. */
static struct drive_request pages_request(const struct store *store, const struct map *pages,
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
    struct drive_request request = pages_request(store, &store->logged, numbers, count);
    AUTO(io_buffer_release) struct io_buffer *buffer = request.buffer;
    return mirror_broadcast(store, &request, 1, error);
}

static int update_images(struct store *store, struct error *error)
{
    TRY(write_headers(store, (struct image_header){store->log_base, store->mark}, error));
    AUTO(free) uint32_t *numbers = pages_sorted_numbers(&store->logged);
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
int checkpoint_finish_recovery(struct store *store, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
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
    ASSERT_LOCKED(&store->commit_lock);
    store->log_offset = 0;
    store->log_base = store->mark.token;
    LOCKED(&store->lock);
    pages_free(&store->logged);
}

int checkpoint_run(struct store *store, bool thorough, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    TRY(checkpoint_finish_recovery(store, error));
    if (store->log_offset == 0 && !thorough)
        return 0;
    TRY(checkpoint_check_headers(store, error));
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
    struct drive_request blank = mirror_header_request(store, NULL);
    blank.file = FILE_LOG;
    int result = mirror_write_and_sync(store, blank, error);
    io_buffer_release(blank.buffer);
    return result;
}

int checkpoint_without_log(struct store *store, struct mirror *mirror, const struct mark *mark,
                           const uint32_t *numbers)
{
    ASSERT_LOCKED(&store->commit_lock);
    struct drive *drive = mirror->home.drive;
    TRY(mirror_write_header(store, drive, &(struct image_header){store->mark.token, *mark}));
    for (size_t done = 0; done < store->prepared.count; done += STEP_PAGES) {
        size_t count = MIN(STEP_PAGES, store->prepared.count - done);
        struct drive_request request =
            pages_request(store, &store->prepared, numbers + done, count);
        AUTO(io_buffer_release) struct io_buffer *buffer = request.buffer;
        TRY((int)drive_run(drive, request));
    }
    TRY((int)drive_run(drive, (struct drive_request){.kind = DRIVE_SYNC, .file = FILE_IMAGE}));
    mirror->header = (struct image_header){mark->token, *mark};
    return mirror_write_header(store, drive, &mirror->header);
}
