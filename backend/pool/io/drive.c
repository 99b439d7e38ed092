/*
 * The health of a drive, and waiting for its I/O. workers.c runs the I/O, in the order of queue.c.
 *
 * A drive is working, read-only or failed.
 * - It fails when the disk fails a write, a sync or a change of size. The kernel may drop the
 *   unwritten data after such an error, so no later sync could be believed. A failed read costs
 *   only its blocks, and a full filesystem only that request: see spares_disk() in workers.c.
 * - It fails when its oldest running I/O has outlasted `disk.timeout`. There is no watchdog thread:
 *   whoever waits for an I/O, or submits one, looks at the clock. If a read hung, its range is
 *   remembered for the disk's next drive (slow.h).
 * - EROFS makes it read-only. It goes on reading, and refuses changes without trying them.
 *
 * Failing completes every I/O at once with EIO, even those that are still in the kernel. Their
 * callers go on, while the worker keeps the I/O and its buffer until the system call returns. That
 * is why all the memory of a request must be in a counted buffer, and why a buffer must not be used
 * again after a failure.
 *
 * Lock order: a drive's lock is taken under the pool's, and `on_failure` runs under the drive's. So
 * the pool is only told to look, and takes the disk offline later.
 */
#include "backend/pool/io/drive.h"

#include <errno.h>
#include <sys/queue.h>
#include <sys/uio.h>

#include "backend/base/clock.h"
#include "backend/pool/io/drive_state.h"

struct drive *drive_new(int64_t timeout_ns)
{
    struct drive *drive = NEW(struct drive);
    drive->references = 1;
    drive->timeout_ns = timeout_ns;
    drive->closed = true;
    files_init(&drive->files);
    fast_path_init(&drive->fast_path);
    mutex_init(&drive->lock, RANK_DRIVE);
    condition_init(&drive->work);
    condition_init(&drive->all_closed);
    drive_queue_init(&drive->queue);
    return drive;
}

struct drive *drive_retain(struct drive *drive)
{
    drive->references++;
    return drive;
}

void drive_release(struct drive *drive)
{
    if (!drive || --drive->references > 0)
        return;
    condition_destroy(&drive->all_closed);
    condition_destroy(&drive->work);
    mutex_destroy(&drive->lock);
    mutex_destroy(&drive->files.lock);
    mutex_destroy(&drive->fast_path.lock);
    free(drive);
}

struct drive_io *drive_io_retain(struct drive_io *io)
{
    io->references++;
    return io;
}

void drive_io_release(struct drive_io *io)
{
    if (!io || --io->references > 0)
        return;
    io_buffer_release(io->request.buffer);
    drive_release(io->drive);
    condition_destroy(&io->finished);
    free(io);
}

void drive_io_complete(struct drive_io *io, int64_t result)
{
    if (io->done)
        return;
    io->result = result;
    io->done = true;
    condition_broadcast(&io->finished);
}

void drive_fail_locked(struct drive *drive, const char *cause)
{
    ASSERT_LOCKED(&drive->lock);
    if (drive->failed)
        return;
    error_format(&drive->failure, -EIO, "%s", cause);
    drive->failed = true;
    if (!TAILQ_EMPTY(&drive->queue.running))
        files_share_lock(&drive->files);
    for (struct drive_io *io; (io = drive_queue_take_waiting(&drive->queue));) {
        drive_io_complete(io, -EIO);
        drive_io_release(io);
    }
    for (struct drive_io *io = TAILQ_FIRST(&drive->queue.running); io; io = TAILQ_NEXT(io, link))
        drive_io_complete(io, -EIO);
    condition_broadcast(&drive->work);
    if (drive->on_failure)
        drive->on_failure(drive->context);
}

void drive_check_for_hang(struct drive *drive)
{
    ASSERT_LOCKED(&drive->lock);
    if (drive->failed || drive_queue_delay_ns(&drive->queue) <= drive->timeout_ns)
        return;
    const struct drive_request *oldest = &TAILQ_FIRST(&drive->queue.running)->request;
    if (oldest->kind == DRIVE_READ)
        slow_note_hang(&drive->slow, oldest);
    drive_fail_locked(drive, "it did not answer within disk.timeout");
}

struct drive_io *drive_io_new(struct drive *drive, struct drive_request request)
{
    struct drive_io *io = NEW(struct drive_io);
    io->references = 1;
    io->drive = drive_retain(drive);
    io->request = request;
    if (request.buffer)
        io_buffer_retain(request.buffer);
    condition_init(&io->finished);
    return io;
}

bool drive_io_done(const struct drive_io *io)
{
    return io->done;
}

bool drive_io_wait_until(struct drive_io *io, int64_t deadline_ns)
{
    if (io->done)
        return true;
    struct drive *drive = io->drive;
    LOCKED(&drive->lock);
    while (!io->done) {
        int64_t now_ns = clock_monotonic_ns();
        if (now_ns >= deadline_ns)
            return false;
        int64_t check_ns = MIN(deadline_ns, now_ns + drive->timeout_ns / 8);
        if (!condition_wait_until(&io->finished, &drive->lock, check_ns))
            drive_check_for_hang(drive);
    }
    return true;
}

int64_t drive_io_wait(struct drive_io *io)
{
    drive_io_wait_until(io, INT64_MAX);
    return io->result;
}

int64_t drive_io_finish(struct drive_io **io)
{
    AUTO(drive_io_release) struct drive_io *taken = TAKE(*io);
    return taken ? drive_io_wait(taken) : 0;
}

static bool read_cached(void *context, int fd)
{
    const struct drive_request *request = context;
    struct iovec vector = {request->data, request->length};
    return preadv2(fd, &vector, 1, (off_t)request->offset, RWF_NOWAIT) == (ssize_t)request->length;
}

bool drive_read_cached(struct drive *drive, void *data, size_t length, uint64_t offset)
{
    struct drive_request request = {.data = data, .length = length, .offset = offset};
    return !drive->failed && files_if_open(&drive->files, FILE_IMAGE, read_cached, &request);
}

void drive_watch(struct drive *drive, void (*failed)(void *context), void *context)
{
    LOCKED(&drive->lock);
    drive->on_failure = failed;
    drive->context = context;
}

void drive_set_timeout(struct drive *drive, int64_t timeout_ns)
{
    drive->timeout_ns = timeout_ns;
}

void drive_expect_label(struct drive *drive)
{
    drive->files.expect_label = true;
}

void drive_fail(struct drive *drive, const char *cause)
{
    LOCKED(&drive->lock);
    drive_fail_locked(drive, cause);
}

const char *drive_failure(const struct drive *drive)
{
    return drive->failed ? drive->failure.message : NULL;
}

bool drive_is_stuck(struct drive *drive)
{
    LOCKED(&drive->lock);
    return !TAILQ_EMPTY(&drive->queue.running);
}

bool drive_is_read_only(const struct drive *drive)
{
    return drive->read_only;
}

void drive_set_read_only(struct drive *drive, bool read_only)
{
    drive->read_only = read_only;
}

void drive_inherit(struct drive *drive, struct drive *earlier,
                   void (*note)(void *context, uint64_t file), void *context)
{
    mutex_lock(&earlier->lock);
    struct slow_ranges slow = earlier->slow;
    mutex_unlock(&earlier->lock);
    for (size_t i = 0; i < slow.count; i++)
        note(context, slow.ranges[i].file);
    LOCKED(&drive->lock);
    drive->slow = slow;
    drive->has_slow_ranges = slow.count > 0;
}

int64_t drive_delay_ns(struct drive *drive)
{
    LOCKED(&drive->lock);
    drive_check_for_hang(drive);
    return drive_queue_delay_ns(&drive->queue);
}

void drive_traffic(const struct drive *drive, uint64_t *read_bytes, uint64_t *written_bytes)
{
    *read_bytes = drive->read_bytes;
    *written_bytes = drive->written_bytes;
}
