#include "backend/meta/store/mirror.h"

#include <errno.h>
#include <string.h>

#include "backend/base/log.h"

uint32_t mirror_refresh_list(struct store *store)
{
    store->topology = pool_topology(store->pool);
    AUTO_HOMES struct pool_homes homes;
    pool_homes(store->pool, &homes);
    struct mirror *list = NEW_ARRAY(struct mirror, homes.count + store->mirror_count);
    size_t count = 0;
    LOCKED(&store->lock);
    for (; count < homes.count; count++) {
        list[count] = (struct mirror){.may_have_files = true};
        for (size_t i = 0; i < store->mirror_count; i++)
            if (store->mirrors[i].home.drive == homes.homes[count].drive)
                list[count] = store->mirrors[i];
        list[count].home = homes.homes[count];
        drive_retain(list[count].home.drive);
    }
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *old = &store->mirrors[i];
        bool listed = false;
        for (size_t j = 0; j < homes.count; j++)
            listed |= homes.homes[j].drive == old->home.drive;
        /* A disk that is being forgotten may be the only one to copy from. */
        if (!listed && old->current && !drive_failure(old->home.drive)) {
            list[count] = *old;
            list[count++].home.traits.role = DISK_FAILED;
        } else {
            drive_release(old->home.drive);
        }
    }
    free(store->mirrors);
    store->mirrors = list;
    store->mirror_count = count;
    return homes.parity;
}

void mirror_set_current(struct store *store, struct mirror *mirror, bool current)
{
    mutex_lock(&store->lock);
    mirror->current = current;
    mirror->low_on_space = false;
    mirror->log_behind = false;
    mutex_unlock(&store->lock);
    pool_note_mirror(store->pool, mirror->home.drive, current);
}

size_t mirror_count_current(const struct store *store)
{
    size_t count = 0;
    for (size_t i = 0; i < store->mirror_count; i++)
        count += store->mirrors[i].current && !drive_failure(store->mirrors[i].home.drive);
    return count;
}

int mirror_drop(struct store *store, struct mirror *mirror, int64_t cause, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    bool alive = !drive_failure(mirror->home.drive);
    if (mirror_count_current(store) <= alive)
        return error_set(error, -EIO, "no disk could store the metadata: %s",
                         strerrordesc_np((int)-cause));
    if (alive)
        log_warning("a mirror of the metadata failed, and will be made again: %s",
                    strerrordesc_np((int)-cause));
    mirror_set_current(store, mirror, false);
    store->resync_due = true;
    return 0;
}

int mirror_broadcast(struct store *store, const struct drive_request *requests, size_t count,
                     struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    AUTO(free) struct drive_io **calls = NEW_ARRAY(struct drive_io *, store->mirror_count * count);
    for (size_t i = 0; i < store->mirror_count; i++)
        for (size_t j = 0; store->mirrors[i].current && j < count; j++)
            calls[i * count + j] = drive_submit(store->mirrors[i].home.drive, requests[j]);
    int outcome = 0;
    bool stored = false;
    for (size_t i = 0; i < store->mirror_count; i++) {
        int64_t failure = 0;
        for (size_t j = count; j-- > 0;) {
            int64_t result = drive_io_finish(&calls[i * count + j]);
            failure = result < 0 ? result : failure;
        }
        if (failure < 0 && outcome == 0)
            outcome = mirror_drop(store, &store->mirrors[i], failure, error);
        stored |= failure == 0 && store->mirrors[i].current;
    }
    if (outcome == 0 && !stored)
        return error_set(error, -EIO, "no disk that holds the metadata is left");
    return outcome;
}

struct io_buffer *mirror_read(struct drive *drive, uint64_t file, uint64_t offset, size_t length,
                              int64_t *result)
{
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(length);
    *result = drive_run(drive, (struct drive_request){.kind = DRIVE_READ,
                                                      .file = file,
                                                      .offset = offset,
                                                      .length = length,
                                                      .buffer = buffer,
                                                      .data = buffer->data});
    return *result < 0 ? NULL : TAKE(buffer);
}

int mirror_read_header(const struct store *store, struct drive *drive, struct image_header *header)
{
    int64_t result;
    AUTO(io_buffer_release)
    struct io_buffer *buffer = mirror_read(drive, FILE_IMAGE, 0, BLOCK_BYTES, &result);
    return buffer ? image_header_decode(buffer->data, store->salt, header) : (int)result;
}

struct drive_request mirror_header_request(const struct store *store,
                                           const struct image_header *header)
{
    struct io_buffer *buffer = io_buffer_new(BLOCK_BYTES);
    if (header)
        image_header_encode(buffer->data, store->salt, header);
    else
        memset(buffer->data, 0, BLOCK_BYTES);
    return (struct drive_request){.kind = DRIVE_WRITE,
                                  .file = FILE_IMAGE,
                                  .length = BLOCK_BYTES,
                                  .buffer = buffer,
                                  .data = buffer->data};
}

int mirror_write_header(const struct store *store, struct drive *drive,
                        const struct image_header *header)
{
    struct drive_request request = mirror_header_request(store, header);
    int result = (int)drive_run(drive, request);
    io_buffer_release(request.buffer);
    TRY(result);
    return (int)drive_run(drive, (struct drive_request){.kind = DRIVE_SYNC, .file = FILE_IMAGE});
}

uint32_t mirror_pages_in(int64_t size)
{
    return size < BLOCK_BYTES ? 0 : MIN(size / BLOCK_BYTES - 1, UINT32_MAX);
}

int mirror_allocate(struct mirror *mirror, uint32_t pages)
{
    struct drive_request request = {
        .kind = DRIVE_ALLOCATE, .file = FILE_IMAGE, .length = ((uint64_t)pages + 1) * BLOCK_BYTES};
    TRY((int)drive_run(mirror->home.drive, request));
    mirror->allocated_pages = pages;
    return 0;
}

int mirror_prepare_log(const struct store *store, struct drive *drive)
{
    TRY((int)drive_run(drive, (struct drive_request){.kind = DRIVE_ALLOCATE, .file = FILE_LOG}));
    int64_t size =
        drive_run(drive, (struct drive_request){.kind = DRIVE_REFRESH, .file = FILE_LOG});
    if (size < 0 || (uint64_t)size >= store->log_bytes)
        return size < 0 ? (int)size : 0;
    AUTO(io_buffer_release) struct io_buffer *zeros = io_buffer_new(MIB);
    memset(zeros->data, 0, MIB);
    struct drive_request request = {
        .kind = DRIVE_WRITE, .file = FILE_LOG, .buffer = zeros, .data = zeros->data};
    for (request.offset = size - size % BLOCK_BYTES; request.offset < store->log_bytes;
         request.offset += request.length) {
        request.length = MIN(MIB, store->log_bytes - request.offset);
        TRY((int)drive_run(drive, request));
    }
    return 0;
}

uint32_t mirror_headroom(const struct store *store)
{
    return store->log_bytes / 2 / BLOCK_BYTES;
}

int mirror_write_and_sync(struct store *store, struct drive_request write, struct error *error)
{
    struct drive_request requests[] = {write, {.kind = DRIVE_SYNC, .file = write.file}};
    return mirror_broadcast(store, requests, COUNT_OF(requests), error);
}

bool mirror_is_writable(const struct mirror *mirror)
{
    return !drive_failure(mirror->home.drive) && !drive_is_read_only(mirror->home.drive);
}

bool store_can_commit(struct store *store)
{
    LOCKED(&store->lock);
    for (size_t i = 0; i < store->mirror_count; i++)
        if (store->mirrors[i].current && mirror_is_writable(&store->mirrors[i]))
            return true;
    return store->mark.commit == 0;
}
