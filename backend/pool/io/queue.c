#include "backend/pool/io/queue.h"

#include "backend/base/clock.h"

void drive_queue_init(struct drive_queue *queue)
{
    TAILQ_INIT(&queue->waiting);
    TAILQ_INIT(&queue->unlinks);
    TAILQ_INIT(&queue->running);
}

bool drive_queue_is_empty(const struct drive_queue *queue)
{
    return TAILQ_EMPTY(&queue->waiting) && TAILQ_EMPTY(&queue->unlinks) &&
           TAILQ_EMPTY(&queue->running);
}

static struct io_list *waiting_list(struct drive_queue *queue, const struct drive_io *io)
{
    return io->request.kind == DRIVE_UNLINK ? &queue->unlinks : &queue->waiting;
}

void drive_queue_add(struct drive_queue *queue, struct drive_io *io)
{
    struct io_list *list = waiting_list(queue, io);
    io->number = ++queue->submitted;
    TAILQ_INSERT_TAIL(list, io, link);
}

static bool must_follow(const struct drive_io *io, const struct io_list *list)
{
    enum drive_op kind = io->request.kind;
    bool after_writes = !drive_op_only_reads(kind) && kind != DRIVE_WRITE;
    for (struct drive_io *other = TAILQ_FIRST(list); other && other != io;
         other = TAILQ_NEXT(other, link)) {
        enum drive_op earlier = other->request.kind;
        if (other->request.file == io->request.file && other->number < io->number &&
            (drive_op_reshapes(earlier) || (after_writes && !drive_op_only_reads(earlier))))
            return true;
    }
    return false;
}

bool drive_queue_may_start(const struct drive_queue *queue, const struct drive_io *io)
{
    return io->request.kind == DRIVE_CALL ||
           (!must_follow(io, &queue->running) && !must_follow(io, &queue->waiting));
}

struct drive_io *drive_queue_next(const struct drive_queue *queue)
{
    struct drive_io *io = TAILQ_FIRST(&queue->waiting);
    while (io && !drive_queue_may_start(queue, io))
        io = TAILQ_NEXT(io, link);
    if (io)
        return io;
    io = TAILQ_FIRST(&queue->unlinks);
    return io && !queue->unlinking && drive_queue_may_start(queue, io) ? io : NULL;
}

void drive_queue_start(struct drive_queue *queue, struct drive_io *io)
{
    struct io_list *list = waiting_list(queue, io);
    TAILQ_REMOVE(list, io, link);
    TAILQ_INSERT_TAIL(&queue->running, io, link);
    queue->unlinking |= io->request.kind == DRIVE_UNLINK;
    io->started_ns = clock_monotonic_ns();
}

void drive_queue_end(struct drive_queue *queue, struct drive_io *io)
{
    queue->unlinking &= io->request.kind != DRIVE_UNLINK;
    TAILQ_REMOVE(&queue->running, io, link);
}

struct drive_io *drive_queue_take_waiting(struct drive_queue *queue)
{
    struct io_list *list = TAILQ_EMPTY(&queue->waiting) ? &queue->unlinks : &queue->waiting;
    struct drive_io *io = TAILQ_FIRST(list);
    if (io)
        TAILQ_REMOVE(list, io, link);
    return io;
}

int64_t drive_queue_delay_ns(const struct drive_queue *queue)
{
    const struct drive_io *oldest = TAILQ_FIRST(&queue->running);
    return oldest ? clock_monotonic_ns() - oldest->started_ns : 0;
}
