#include "backend/pool/io/fast_path.h"

#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/pool/io/names.h"

/* Closing a context takes tens of milliseconds, so a drive that is hardly read gets none. */
#define READS_BEFORE_USE 256
/* While the disk answers this fast, polling for it is cheaper than sleeping. */
#define POLL_NS (150 * MICROSECOND_NS)
#define PATIENCE_NS (50 * MILLISECOND_NS)

struct submission {
    struct express *express;
    const struct drive_request *order;
};

void express_init(struct express *express)
{
    mutex_init(&express->lock, RANK_AIO);
}

static bool submit(void *context, int fd)
{
    const struct submission *submission = context;
    struct iocb request = {.aio_lio_opcode = IOCB_CMD_PREAD,
                           .aio_rw_flags = RWF_NOWAIT,
                           .aio_fildes = fd,
                           .aio_buf = (uintptr_t)submission->express->buffer->data,
                           .aio_nbytes = submission->order->length,
                           .aio_offset = (int64_t)submission->order->offset};
    struct iocb *list = &request;
    return syscall(SYS_io_submit, submission->express->context, 1L, &list) == 1;
}

/* The bytes that the outstanding read gave, or a negative number. */
static int64_t collect(struct express *express, int64_t patience_ns)
{
    struct io_event event = {0};
    struct timespec patience = clock_timespec(patience_ns);
    express->outstanding =
        syscall(SYS_io_getevents, express->context, 1L, 1L, &event, &patience) != 1;
    return express->outstanding ? -1 : event.res;
}

static int64_t await(struct express *express)
{
    int64_t began_ns = clock_monotonic_ns();
    int64_t result = collect(express, 0);
    while (express->outstanding && express->quick && clock_monotonic_ns() - began_ns < POLL_NS)
        result = collect(express, 0);
    if (express->outstanding)
        result = collect(express, PATIENCE_NS);
    express->quick = clock_monotonic_ns() - began_ns < 2 * POLL_NS;
    return result;
}

static bool is_ready(struct express *express, struct buffer_pool *stock)
{
    if (express->closed || (!express->context && ++express->chances < READS_BEFORE_USE))
        return false;
    if (!express->context) {
        express->closed = syscall(SYS_io_setup, 1L, &express->context) < 0;
        /* Even a read of two blocks is quicker in one piece. */
        express->buffer = buffer_pool_take(stock, MAX(EXPRESS_BYTES_MAX, BUFFER_POOL_BYTES_MIN));
    }
    if (express->outstanding)
        collect(express, 0);
    return !express->closed && !express->outstanding;
}

bool express_read(struct express *express, struct folder *folder, struct buffer_pool *stock,
                  const struct drive_request *order)
{
    if (order->length > EXPRESS_BYTES_MAX || !mutex_try_lock(&express->lock))
        return false;
    bool done = is_ready(express, stock) &&
                folder_if_open(folder, order->file, submit, &(struct submission){express, order}) &&
                await(express) == (int64_t)order->length;
    if (done)
        memcpy(order->data, express->buffer->data, order->length);
    mutex_unlock(&express->lock);
    return done;
}

void express_close(struct express *express)
{
    mutex_lock(&express->lock);
    express->closed = true;
    mutex_unlock(&express->lock);
    if (express->context)
        REQUIRE(syscall(SYS_io_destroy, express->context) == 0);
    io_buffer_release(express->buffer);
}
