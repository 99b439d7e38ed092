#include "backend/pool/io/drive.h"

#include <errno.h>
#include <sys/queue.h>
#include <sys/uio.h>

#include "backend/base/clock.h"
#include "backend/pool/io/fast_path.h"
#include "backend/pool/io/names.h"
#include "backend/pool/io/slow.h"

#define WORKERS_MAX 8

struct job {
    atomic_uint references;
    struct drive *drive;
    struct drive_request order;
    uint64_t number;
    int64_t started_ns;
    int64_t result;
    atomic_bool done;
    pthread_cond_t finished;
    TAILQ_ENTRY(job) link;
};

TAILQ_HEAD(job_list, job);

struct drive {
    atomic_uint references;
    struct folder folder;
    struct express express;
    _Atomic int64_t timeout_ns;
    _Atomic uint64_t read_bytes;
    _Atomic uint64_t written_bytes;
    atomic_bool failed;
    atomic_bool read_only;
    atomic_bool has_slow_ranges;

    struct mutex lock;
    pthread_cond_t work;
    pthread_cond_t quiet;
    struct job_list queue;
    struct job_list unlinks;
    struct job_list running;
    bool unlinking;
    uint64_t submitted;
    unsigned workers;
    unsigned idle;   /* workers asleep that nobody has called yet */
    unsigned called; /* the others that are asleep */
    bool closing;
    bool closed; /* the folder is */
    struct slow_ranges slow;
    struct error failure;
    void (*on_failure)(void *context);
    void *context;
};

struct drive *drive_new(int64_t timeout_ns)
{
    struct drive *drive = NEW(struct drive);
    drive->references = 1;
    drive->timeout_ns = timeout_ns;
    drive->closed = true;
    folder_init(&drive->folder);
    express_init(&drive->express);
    mutex_init(&drive->lock, RANK_DRIVE);
    condition_init(&drive->work);
    condition_init(&drive->quiet);
    TAILQ_INIT(&drive->queue);
    TAILQ_INIT(&drive->unlinks);
    TAILQ_INIT(&drive->running);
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
    condition_destroy(&drive->quiet);
    condition_destroy(&drive->work);
    mutex_destroy(&drive->lock);
    mutex_destroy(&drive->folder.lock);
    mutex_destroy(&drive->express.lock);
    free(drive);
}

struct job *drive_io_retain(struct job *job)
{
    job->references++;
    return job;
}

void drive_io_release(struct job *job)
{
    if (!job || --job->references > 0)
        return;
    io_buffer_release(job->order.buffer);
    drive_release(job->drive);
    condition_destroy(&job->finished);
    free(job);
}

static void complete(struct job *job, int64_t result)
{
    if (job->done)
        return;
    job->result = result;
    job->done = true;
    condition_broadcast(&job->finished);
}

static void cancel_all(struct job_list *list)
{
    for (struct job *job; (job = TAILQ_FIRST(list));) {
        TAILQ_REMOVE(list, job, link);
        complete(job, -EIO);
        drive_io_release(job);
    }
}

static void fail(struct drive *drive, const char *cause)
{
    if (drive->failed)
        return;
    error_format(&drive->failure, -EIO, "%s", cause);
    drive->failed = true;
    if (!TAILQ_EMPTY(&drive->running))
        folder_share_lock(&drive->folder);
    cancel_all(&drive->queue);
    cancel_all(&drive->unlinks);
    for (struct job *job = TAILQ_FIRST(&drive->running); job; job = TAILQ_NEXT(job, link))
        complete(job, -EIO);
    condition_broadcast(&drive->work);
    if (drive->on_failure)
        drive->on_failure(drive->context);
}

static int64_t delay_ns(struct drive *drive)
{
    struct job *oldest = TAILQ_FIRST(&drive->running);
    return oldest ? clock_monotonic_ns() - oldest->started_ns : 0;
}

static void check_for_hang(struct drive *drive)
{
    if (drive->failed || delay_ns(drive) <= drive->timeout_ns)
        return;
    const struct drive_request *oldest = &TAILQ_FIRST(&drive->running)->order;
    if (oldest->kind == DRIVE_READ)
        slow_note_hang(&drive->slow, oldest);
    fail(drive, "it did not answer within disk.timeout");
}

static bool reshapes(enum drive_op kind)
{
    return kind == DRIVE_ALLOCATE || kind == DRIVE_TRUNCATE || kind == DRIVE_UNLINK;
}

static bool only_reads(enum drive_op kind)
{
    return kind == DRIVE_READ || kind == DRIVE_PREFETCH;
}

static bool must_follow(const struct job *job, const struct job_list *list)
{
    enum drive_op kind = job->order.kind;
    bool after_writes = !only_reads(kind) && kind != DRIVE_WRITE;
    for (struct job *other = TAILQ_FIRST(list); other && other != job;
         other = TAILQ_NEXT(other, link))
        if (other->order.file == job->order.file && other->number < job->number &&
            (reshapes(other->order.kind) || (after_writes && !only_reads(other->order.kind))))
            return true;
    return false;
}

static bool may_start(struct drive *drive, const struct job *job)
{
    return job->order.kind == DRIVE_CALL ||
           (!must_follow(job, &drive->running) && !must_follow(job, &drive->queue));
}

static struct job *next_job(struct drive *drive)
{
    struct job *job = TAILQ_FIRST(&drive->queue);
    while (job && !may_start(drive, job))
        job = TAILQ_NEXT(job, link);
    if (job)
        return job;
    job = TAILQ_FIRST(&drive->unlinks);
    return job && !drive->unlinking && may_start(drive, job) ? job : NULL;
}

static bool changes_files(enum drive_op kind)
{
    return kind == DRIVE_WRITE || kind == DRIVE_SYNC || reshapes(kind);
}

/* The error that a job gets without being tried, or 0. */
static int refusal(const struct drive *drive, const struct drive_request *order)
{
    if (drive->read_only && changes_files(order->kind))
        return -EROFS;
    return order->kind == DRIVE_READ && slow_refuses(&drive->slow, order) ? -EIO : 0;
}

static void turn_read_only(struct drive *drive)
{
    if (!atomic_exchange(&drive->read_only, true) && drive->on_failure)
        drive->on_failure(drive->context);
}

/* Whether an error is about one file, or about this process, rather than about the disk. */
static bool spares_disk(const struct drive_request *order, int64_t result)
{
    return only_reads(order->kind) || order->kind == DRIVE_REFRESH || order->kind == DRIVE_CALL ||
           result == -ENOSPC || result == -EDQUOT || result == -EMFILE || result == -ENFILE ||
           result == -EROFS || (result == -ENOENT && order->kind != DRIVE_ALLOCATE);
}

static void call_worker(struct drive *drive);

static void run(struct drive *drive, struct job *job)
{
    const struct drive_request *order = &job->order;
    bool unlink = order->kind == DRIVE_UNLINK;
    TAILQ_REMOVE(unlink ? &drive->unlinks : &drive->queue, job, link);
    TAILQ_INSERT_TAIL(&drive->running, job, link);
    drive->unlinking |= unlink;
    job->started_ns = clock_monotonic_ns();
    if (next_job(drive))
        call_worker(drive);

    int64_t result = refusal(drive, order);
    if (result == 0) {
        mutex_unlock(&drive->lock);
        result = folder_execute(&drive->folder, order);
        mutex_lock(&drive->lock);
    }

    if (result == -EROFS)
        turn_read_only(drive);
    if (result >= 0 && order->kind == DRIVE_READ)
        drive->read_bytes += result;
    if (result >= 0 && order->kind == DRIVE_WRITE) {
        drive->written_bytes += order->length;
        slow_note_write(&drive->slow, order);
        drive->has_slow_ranges = drive->slow.count > 0;
    }
    if (result < 0 && !spares_disk(order, result)) {
        struct error cause;
        error_format_system(&cause, (int)result, "writing %s", file_name_of(order->file).text);
        fail(drive, cause.message);
    }
    drive->unlinking &= !unlink;
    TAILQ_REMOVE(&drive->running, job, link);
    complete(job, result);
    drive_io_release(job);
}

static bool finished(const struct drive *drive)
{
    return drive->failed || (drive->closing && TAILQ_EMPTY(&drive->queue) &&
                             TAILQ_EMPTY(&drive->unlinks) && TAILQ_EMPTY(&drive->running));
}

static void *work(void *argument)
{
    struct drive *drive = argument;
    mutex_lock(&drive->lock);
    while (!finished(drive)) {
        struct job *job = next_job(drive);
        if (job) {
            run(drive, job);
            continue;
        }
        drive->idle++;
        while (!drive->called && !finished(drive))
            condition_wait(&drive->work, &drive->lock);
        if (drive->called)
            drive->called--;
        else
            drive->idle--;
    }
    condition_broadcast(&drive->work);
    if (--drive->workers == 0) {
        mutex_unlock(&drive->lock);
        express_close(&drive->express);
        folder_close(&drive->folder);
        mutex_lock(&drive->lock);
        drive->closed = true;
        condition_broadcast(&drive->quiet);
    }
    mutex_unlock(&drive->lock);
    drive_release(drive);
    return NULL;
}

static void call_worker(struct drive *drive)
{
    if (drive->idle) {
        drive->idle--;
        drive->called++;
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
        fail(drive, "no thread could be started for it");
}

static struct job *job_new(struct drive *drive, struct drive_request order)
{
    struct job *job = NEW(struct job);
    job->references = 1;
    job->drive = drive_retain(drive);
    job->order = order;
    if (order.buffer)
        io_buffer_retain(order.buffer);
    condition_init(&job->finished);
    return job;
}

struct job *drive_submit(struct drive *drive, struct drive_request order)
{
    struct job *job = job_new(drive, order);
    LOCKED(&drive->lock);
    check_for_hang(drive);
    if (drive->failed || drive->closing) {
        complete(job, -EIO);
        return job;
    }
    job->number = ++drive->submitted;
    struct job_list *list = order.kind == DRIVE_UNLINK ? &drive->unlinks : &drive->queue;
    drive_io_retain(job);
    TAILQ_INSERT_TAIL(list, job, link);
    /* A job that must wait is started by the worker that it waits for. */
    if (may_start(drive, job))
        call_worker(drive);
    return job;
}

bool drive_io_done(const struct job *job)
{
    return job->done;
}

bool drive_io_wait_until(struct job *job, int64_t deadline_ns)
{
    if (job->done)
        return true;
    struct drive *drive = job->drive;
    LOCKED(&drive->lock);
    while (!job->done) {
        int64_t now_ns = clock_monotonic_ns();
        if (now_ns >= deadline_ns)
            return false;
        int64_t check_ns = MIN(deadline_ns, now_ns + drive->timeout_ns / 8);
        if (!condition_wait_until(&job->finished, &drive->lock, check_ns))
            check_for_hang(drive);
    }
    return true;
}

int64_t drive_io_wait(struct job *job)
{
    drive_io_wait_until(job, INT64_MAX);
    return job->result;
}

int64_t drive_io_finish(struct job **job)
{
    AUTO(drive_io_release) struct job *taken = TAKE(*job);
    return taken ? drive_io_wait(taken) : 0;
}

int64_t drive_run(struct drive *drive, struct drive_request order)
{
    struct job *job = drive_submit(drive, order);
    return drive_io_finish(&job);
}

struct job *drive_read_now(struct drive *drive, struct buffer_pool *stock,
                           struct drive_request order)
{
    if (drive->failed || drive->has_slow_ranges ||
        !express_read(&drive->express, &drive->folder, stock, &order))
        return drive_submit(drive, order);
    struct job *job = job_new(drive, order);
    drive->read_bytes += order.length;
    complete(job, (int64_t)order.length);
    return job;
}

static bool read_cached(void *context, int fd)
{
    const struct drive_request *order = context;
    struct iovec vector = {order->data, order->length};
    return preadv2(fd, &vector, 1, (off_t)order->offset, RWF_NOWAIT) == (ssize_t)order->length;
}

bool drive_read_cached(struct drive *drive, void *data, size_t length, uint64_t offset)
{
    struct drive_request order = {.data = data, .length = length, .offset = offset};
    return !drive->failed && folder_if_open(&drive->folder, FILE_IMAGE, read_cached, &order);
}

void drive_close(struct drive *drive)
{
    if (!drive)
        return;
    mutex_lock(&drive->lock);
    drive->on_failure = NULL;
    drive->closing = true;
    condition_broadcast(&drive->work);
    /* Closing descriptors is no job, and can hang too. */
    int64_t give_up_ns = INT64_MAX;
    while (!drive->closed && delay_ns(drive) <= drive->timeout_ns) {
        int64_t now_ns = clock_monotonic_ns();
        if (finished(drive))
            give_up_ns = MIN(give_up_ns, now_ns + drive->timeout_ns);
        if (now_ns >= give_up_ns)
            break;
        condition_wait_until(&drive->quiet, &drive->lock, now_ns + drive->timeout_ns / 8);
    }
    fail(drive, "it was closed");
    mutex_unlock(&drive->lock);
    drive_release(drive);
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
    drive->folder.expect_label = true;
}

void drive_fail(struct drive *drive, const char *cause)
{
    LOCKED(&drive->lock);
    fail(drive, cause);
}

const char *drive_failure(const struct drive *drive)
{
    return drive->failed ? drive->failure.message : NULL;
}

bool drive_is_stuck(struct drive *drive)
{
    LOCKED(&drive->lock);
    return !TAILQ_EMPTY(&drive->running);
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
    check_for_hang(drive);
    return delay_ns(drive);
}

void drive_traffic(const struct drive *drive, uint64_t *read_bytes, uint64_t *written_bytes)
{
    *read_bytes = drive->read_bytes;
    *written_bytes = drive->written_bytes;
}
