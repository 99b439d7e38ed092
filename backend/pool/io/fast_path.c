#include "backend/pool/io/fast_path.h"

#include <string.h>
#include <sys/uio.h>

#include "backend/base/clock.h"

/* Closing a context takes tens of milliseconds, so a drive that is hardly read gets none. */
#define READS_BEFORE_USE 256
/* While the disk answers this fast, polling for it is cheaper than sleeping. */
#define POLL_NS (150 * MICROSECOND_NS)
#define TIMEOUT_NS (50 * MILLISECOND_NS)

struct submission {
    struct fast_path *fast;
    const struct drive_request *request;
};

void fast_path_init(struct fast_path *fast)
{
    mutex_init(&fast->lock, RANK_AIO);
}

static bool submit(void *context, int fd)
{
    const struct submission *submission = context;
    const struct drive_request *request = submission->request;
    struct iocb read;
    io_prep_pread(&read, fd, submission->fast->buffer->data, request->length,
                  (long long)request->offset);
    /* Or the submission itself could wait on the disk, for the file's extent tree. */
    read.aio_rw_flags = RWF_NOWAIT;
    return io_submit(submission->fast->context, 1, &(struct iocb *){&read}) == 1;
}

/* The bytes that the outstanding read gave, or a negative number. */
static int64_t collect(struct fast_path *fast, int64_t timeout_ns)
{
    struct io_event event = {0};
    struct timespec timeout = clock_timespec(timeout_ns);
    fast->outstanding = io_getevents(fast->context, 1, 1, &event, &timeout) != 1;
    return fast->outstanding ? -1 : (long)event.res;
}

static int64_t await(struct fast_path *fast)
{
    int64_t began_ns = clock_monotonic_ns();
    int64_t result = collect(fast, 0);
    while (fast->outstanding && fast->quick && clock_monotonic_ns() - began_ns < POLL_NS)
        result = collect(fast, 0);
    if (fast->outstanding)
        result = collect(fast, TIMEOUT_NS);
    fast->quick = clock_monotonic_ns() - began_ns < 2 * POLL_NS;
    return result;
}

static bool is_ready(struct fast_path *fast, struct buffer_pool *buffers)
{
    ASSERT_LOCKED(&fast->lock);
    if (fast->closed || (!fast->context && ++fast->reads_seen < READS_BEFORE_USE))
        return false;
    if (!fast->context) {
        fast->closed = io_setup(1, &fast->context) < 0;
        /* Even a read of two blocks is quicker in one piece. */
        fast->buffer = buffer_pool_take(buffers, MAX(FAST_PATH_BYTES_MAX, BUFFER_POOL_BYTES_MIN));
    }
    if (fast->outstanding)
        collect(fast, 0);
    return !fast->closed && !fast->outstanding;
}

bool fast_path_read(struct fast_path *fast, struct open_files *files, struct buffer_pool *buffers,
                    const struct drive_request *request)
{
    if (request->length > FAST_PATH_BYTES_MAX || !mutex_try_lock(&fast->lock))
        return false;
    bool done = is_ready(fast, buffers) &&
                files_if_open(files, request->file, submit, &(struct submission){fast, request}) &&
                await(fast) == (int64_t)request->length;
    if (done)
        memcpy(request->data, fast->buffer->data, request->length);
    mutex_unlock(&fast->lock);
    return done;
}

void fast_path_close(struct fast_path *fast)
{
    mutex_lock(&fast->lock);
    fast->closed = true;
    mutex_unlock(&fast->lock);
    if (fast->context)
        REQUIRE(io_destroy(fast->context) == 0);
    io_buffer_release(fast->buffer);
}
