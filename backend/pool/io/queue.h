/*
 * The I/O of one drive that is waiting or running, and the order in which it may start. All of it
 * is under the drive's lock.
 *
 * I/O starts in the order of submission, and runs side by side, but for these rules within one
 * file:
 * - Everything follows an earlier allocation or truncation, and an unlink that has started.
 * - All but reads and writes follow earlier writes. So a caller may submit a sync behind its writes
 *   without waiting for them.
 *
 * Unlinks start only when nothing else can, and one at a time, since freeing a large file is slow.
 * A DRIVE_CALL names no file, and follows nothing.
 */
#ifndef TIERFS_POOL_IO_QUEUE_H
#define TIERFS_POOL_IO_QUEUE_H

#include <sys/queue.h>

#include "backend/base/thread.h"
#include "backend/pool/io/request.h"

struct drive_io {
    atomic_uint references;
    struct drive *drive;
    struct drive_request request;
    uint64_t number;
    int64_t started_ns;
    int64_t result;
    atomic_bool done; /* set after `result` */
    pthread_cond_t finished;
    TAILQ_ENTRY(drive_io) link;
};

TAILQ_HEAD(io_list, drive_io);

struct drive_queue {
    struct io_list waiting;
    struct io_list unlinks; /* waiting too */
    struct io_list running; /* the oldest first */
    bool unlinking;
    uint64_t submitted;
};

void drive_queue_init(struct drive_queue *queue);
bool drive_queue_is_empty(const struct drive_queue *queue);

/* Takes a reference, which is the caller's again after drive_queue_end() or
 * drive_queue_take_waiting().
 */
void drive_queue_add(struct drive_queue *queue, struct drive_io *io);
bool drive_queue_may_start(const struct drive_queue *queue, const struct drive_io *io);
/* The first that may start, or NULL. */
struct drive_io *drive_queue_next(const struct drive_queue *queue);
void drive_queue_start(struct drive_queue *queue, struct drive_io *io);
void drive_queue_end(struct drive_queue *queue, struct drive_io *io);
/* Removes any one that has not started. NULL if there is none. */
struct drive_io *drive_queue_take_waiting(struct drive_queue *queue);

/* How long the oldest running I/O has taken, or 0. */
int64_t drive_queue_delay_ns(const struct drive_queue *queue);

#endif
