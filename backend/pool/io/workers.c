/*
 * The threads of a drive.
 *
 * A submission wakes one idle worker, or starts another, up to eight. A worker takes the first I/O
 * that the queue lets start, and passes the wake-up on if a second could start as well. So a burst
 * gets as many threads as it can use, and a trickle wakes only one.
 *
 * The threads are detached and each retains the drive, since one that hangs in the kernel can be
 * neither joined nor cancelled. The last to leave closes the descriptors, which unlocks the disk.
 */
#include "backend/pool/io/drive_state.h"

#include <errno.h>

#include "backend/base/clock.h"
#include "backend/pool/io/execute.h"

#define WORKERS_MAX 8

static bool changes_files(enum drive_op kind)
{
    return kind == DRIVE_WRITE || kind == DRIVE_SYNC || drive_op_reshapes(kind);
}

/* The error that an I/O gets without being tried, or 0. */
static int refusal(const struct drive *drive, const struct drive_request *request)
{
    if (drive->read_only && changes_files(request->kind))
        return -EROFS;
    return request->kind == DRIVE_READ && slow_refuses(&drive->slow, request) ? -EIO : 0;
}

static void turn_read_only(struct drive *drive)
{
    if (!atomic_exchange(&drive->read_only, true) && drive->on_failure)
        drive->on_failure(drive->context);
}

/* Whether an error is about one file, or about this process, rather than about the disk. */
static bool spares_disk(const struct drive_request *request, int64_t result)
{
    return drive_op_only_reads(request->kind) || request->kind == DRIVE_REFRESH ||
           request->kind == DRIVE_CALL || result == -ENOSPC || result == -EDQUOT ||
           result == -EMFILE || result == -ENFILE || result == -EROFS ||
           (result == -ENOENT && request->kind != DRIVE_ALLOCATE);
}

static void note_result(struct drive *drive, const struct drive_request *request, int64_t result)
{
    ASSERT_LOCKED(&drive->lock);
    if (result == -EROFS)
        turn_read_only(drive);
    if (result >= 0 && request->kind == DRIVE_READ)
        drive->read_bytes += result;
    if (result >= 0 && request->kind == DRIVE_WRITE) {
        drive->written_bytes += request->length;
        slow_note_write(&drive->slow, request);
        drive->has_slow_ranges = drive->slow.count > 0;
    }
    if (result < 0 && !spares_disk(request, result)) {
        struct error cause;
        error_format_system(&cause, (int)result, "writing %s", file_name_of(request->file).text);
        drive_fail_locked(drive, cause.message);
    }
}

static void wake_worker(struct drive *drive);

/* Drops the lock. */
static void run(struct drive *drive, struct drive_io *io)
{
    ASSERT_LOCKED(&drive->lock);
    drive_queue_start(&drive->queue, io);
    if (drive_queue_next(&drive->queue))
        wake_worker(drive);
    int64_t result = refusal(drive, &io->request);
    if (result == 0) {
        mutex_unlock(&drive->lock);
        result = drive_execute(&drive->files, &io->request);
        mutex_lock(&drive->lock);
    }
    note_result(drive, &io->request, result);
    drive_queue_end(&drive->queue, io);
    drive_io_complete(io, result);
    drive_io_release(io);
}

static bool finished(const struct drive *drive)
{
    return drive->failed || (drive->closing && drive_queue_is_empty(&drive->queue));
}

static void *work(void *argument)
{
    struct drive *drive = argument;
    mutex_lock(&drive->lock);
    while (!finished(drive)) {
        struct drive_io *io = drive_queue_next(&drive->queue);
        if (io) {
            run(drive, io);
            continue;
        }
        drive->idle++;
        while (!drive->woken && !finished(drive))
            condition_wait(&drive->work, &drive->lock);
        if (drive->woken)
            drive->woken--;
        else
            drive->idle--;
    }
    condition_broadcast(&drive->work);
    if (--drive->workers == 0) {
        mutex_unlock(&drive->lock);
        files_close(&drive->files);
        fast_path_close(&drive->fast_path);
        mutex_lock(&drive->lock);
        drive->closed = true;
        condition_broadcast(&drive->all_closed);
    }
    mutex_unlock(&drive->lock);
    drive_release(drive);
    return NULL;
}

static void wake_worker(struct drive *drive)
{
    ASSERT_LOCKED(&drive->lock);
    if (drive->idle) {
        drive->idle--;
        drive->woken++;
        condition_signal(&drive->work);
        return;
    }
    if (drive->workers == WORKERS_MAX)
        return;
    pthread_t thread;
    if (thread_start(&thread, "disk", work, drive_retain(drive)) == 0) {
        REQUIRE(pthread_detach(thread) == 0);
        drive->workers++;
        drive->closed = false;
        return;
    }
    drive->references--;
    if (drive->workers == 0)
        drive_fail_locked(drive, "no thread could be started for it");
}

struct drive_io *drive_submit(struct drive *drive, struct drive_request request)
{
    struct drive_io *io = drive_io_new(drive, request);
    LOCKED(&drive->lock);
    drive_check_for_hang(drive);
    if (drive->failed || drive->closing) {
        drive_io_complete(io, -EIO);
        return io;
    }
    drive_queue_add(&drive->queue, drive_io_retain(io));
    /* An I/O that must wait is started by the worker that it waits for. */
    if (drive_queue_may_start(&drive->queue, io))
        wake_worker(drive);
    return io;
}

int64_t drive_run(struct drive *drive, struct drive_request request)
{
    struct drive_io *io = drive_submit(drive, request);
    return drive_io_finish(&io);
}

struct drive_io *drive_read_now(struct drive *drive, struct buffer_pool *buffers,
                                struct drive_request request)
{
    if (drive->failed || drive->has_slow_ranges ||
        !fast_path_read(&drive->fast_path, &drive->files, buffers, &request))
        return drive_submit(drive, request);
    struct drive_io *io = drive_io_new(drive, request);
    drive->read_bytes += request.length;
    drive_io_complete(io, (int64_t)request.length);
    return io;
}

void drive_close(struct drive *drive)
{
    if (!drive)
        return;
    mutex_lock(&drive->lock);
    drive->on_failure = NULL;
    drive->closing = true;
    condition_broadcast(&drive->work);
    /* Closing the descriptors is not in the queue, and can hang too. */
    int64_t give_up_ns = INT64_MAX;
    while (!drive->closed && drive_queue_delay_ns(&drive->queue) <= drive->timeout_ns) {
        int64_t now_ns = clock_monotonic_ns();
        if (finished(drive))
            give_up_ns = MIN(give_up_ns, now_ns + drive->timeout_ns);
        if (now_ns >= give_up_ns)
            break;
        condition_wait_until(&drive->all_closed, &drive->lock, now_ns + drive->timeout_ns / 8);
    }
    drive_fail_locked(drive, "it was closed");
    mutex_unlock(&drive->lock);
    drive_release(drive);
}
