/*
 * A drive is one attachment of a disk: its folder, its lock and the threads that do all its I/O.
 *
 * Nobody else makes a system call that waits on a disk, so nobody else can hang on one. A drive
 * that fails stays failed; a disk that comes back gets a new one. The old one keeps the disk's lock
 * until its last call returns, so a late write can never land among newer ones. Meanwhile the lock
 * is a shared one, which tells the next mount that the disk is hung rather than in use.
 *
 * Every call is safe from any thread. Nothing is durable until a DRIVE_SYNC of its file succeeds.
 */
#ifndef TIERFS_POOL_IO_DRIVE_H
#define TIERFS_POOL_IO_DRIVE_H

#include "backend/base/thread.h"
#include "backend/pool/io/request.h"

struct drive;
/* A request that has been submitted. */
struct drive_io;

/* The caller has the one reference, and gives it up with drive_close(). */
struct drive *drive_new(int64_t timeout_ns);
struct drive *drive_retain(struct drive *drive);
void drive_release(struct drive *drive);
DEFINE_AUTO(drive_release)

/* Waits for the I/O, unless the disk hangs, then unlocks the disk and releases `drive`. */
void drive_close(struct drive *drive);

/* `failed` also runs when it turns read-only: with the drive's lock held, never after closing. */
void drive_watch(struct drive *drive, void (*failed)(void *context), void *context);
void drive_set_timeout(struct drive *drive, int64_t timeout_ns);
/* From now on, no file is created unless the folder still has a label (invariant 5). */
void drive_expect_label(struct drive *drive);

/* Fails every I/O, present and future. A write or sync that the disk itself fails does this. */
void drive_fail(struct drive *drive, const char *cause);
/* NULL while the drive works. */
const char *drive_failure(const struct drive *drive);
/* Whether a drive that has failed still waits for a call. */
bool drive_is_stuck(struct drive *drive);
/* Once its filesystem has given EROFS, a drive goes on reading, and gives that for all else. */
bool drive_is_read_only(const struct drive *drive);
void drive_set_read_only(struct drive *drive, bool read_only);
/* Takes over the slow ranges (slow.h) of the disk's last drive, and tells `note` of their files. */
void drive_inherit(struct drive *drive, struct drive *earlier,
                   void (*note)(void *context, uint64_t file), void *context);
/* How long its oldest running I/O has taken. */
int64_t drive_delay_ns(struct drive *drive);
void drive_traffic(const struct drive *drive, uint64_t *read_bytes, uint64_t *written_bytes);

/* Never blocks. Release the result, whether or not you wait for it. */
struct drive_io *drive_submit(struct drive *drive, struct drive_request request);
/* The same for a read that somebody waits for. It may wait a little itself; see fast_path.h. */
struct drive_io *drive_read_now(struct drive *drive, struct buffer_pool *buffers,
                                struct drive_request request);
/* Submits, waits and releases. */
int64_t drive_run(struct drive *drive, struct drive_request request);

/* Never blocks. Reads from the image if the kernel has it cached, sparing a thread's wake-up. */
bool drive_read_cached(struct drive *drive, void *data, size_t length, uint64_t offset);

struct drive_io *drive_io_retain(struct drive_io *io);
void drive_io_release(struct drive_io *io);
DEFINE_AUTO(drive_io_release)
bool drive_io_done(const struct drive_io *io);
/* False if the I/O is still not done at `deadline_ns`. */
bool drive_io_wait_until(struct drive_io *io, int64_t deadline_ns);
/* The result, or a negative errno. After a failure the buffer may still be written to. */
int64_t drive_io_wait(struct drive_io *io);
/* Waits, releases and clears `*io`. 0 if that is NULL. */
int64_t drive_io_finish(struct drive_io **io);

#endif
