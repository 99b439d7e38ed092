/*
 * A drive is one attachment of a disk: its folder, its lock and the threads that do all its I/O.
 *
 * Nobody else makes a system call that waits on a disk, so nobody else can hang on one. A drive
 * that fails stays failed; a disk that comes back gets a new one. The old one keeps the disk's lock
 * until its last call returns, so a late write can never land among newer ones. Meanwhile the lock
 * is a shared one, which tells the next mount that the disk is hung rather than in use.
 */
#ifndef TIERFS_POOL_IO_DRIVE_H
#define TIERFS_POOL_IO_DRIVE_H

#include "backend/base/thread.h"
#include "backend/pool/io/buffer_pool.h"

/* Files are named by number. The numbers from FILE_FIRST_SHARD on are shard files. */
enum {
    FILE_IMAGE = 1,
    FILE_LOG,
    FILE_SPILL,
    FILE_FIRST_SHARD = 16
};

enum drive_op {
    DRIVE_READ,     /* gives the bytes read, and zeroes the rest */
    DRIVE_PREFETCH, /* has the kernel start to read a range into its cache */
    DRIVE_WRITE,    /* to a file that exists */
    DRIVE_SYNC,     /* after the file's earlier jobs; covers its name too */
    DRIVE_ALLOCATE, /* creates the file if need be and sets `length` bytes aside */
    DRIVE_TRUNCATE,
    DRIVE_UNLINK,  /* yields to other jobs */
    DRIVE_REFRESH, /* forgets what is cached of the file, and gives its size */
    DRIVE_CALL,
};

struct drive;
struct job;

struct drive_request {
    enum drive_op kind;
    uint64_t file;
    uint64_t offset;
    uint64_t length;
    struct io_buffer *buffer; /* held until the job has run */
    uint8_t *data;            /* in the slab */
    /* For a DRIVE_WRITE that has no one offset: where in the file each block goes. In the slab. */
    const uint32_t *block_numbers;
    /* For DRIVE_CALL. The first call opens `*folder`; all its other memory must be in the slab. */
    int (*call)(int *folder, void *data);
};

struct drive *drive_new(int64_t timeout_ns);
struct drive *drive_retain(struct drive *drive);
void drive_release(struct drive *drive);
DEFINE_AUTO(drive_release)

/* Waits for the jobs, unless the disk hangs, then unlocks the disk and releases `drive`. */
void drive_close(struct drive *drive);

/* `failed` also runs when it turns read-only: with the drive's lock held, never after closing. */
void drive_watch(struct drive *drive, void (*failed)(void *context), void *context);
void drive_set_timeout(struct drive *drive, int64_t timeout_ns);
/* From now on, no file is created unless the folder still has a label (invariant 5). */
void drive_expect_label(struct drive *drive);

/* Fails every job, present and future. A write or sync that the disk itself fails does this. */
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
/* How long its oldest running job has taken. */
int64_t drive_delay_ns(struct drive *drive);
void drive_traffic(const struct drive *drive, uint64_t *read_bytes, uint64_t *written_bytes);

/* Never blocks. Release the job, whether or not you wait for it. */
struct job *drive_submit(struct drive *drive, struct drive_request order);
/* The same for a read that somebody waits for. It may wait a little itself; see express.h. */
struct job *drive_read_now(struct drive *drive, struct buffer_pool *stock,
                           struct drive_request order);
/* Submits, waits and releases. */
int64_t drive_run(struct drive *drive, struct drive_request order);

/* Never blocks. Reads from the image if the kernel has it cached, sparing a job's wake-ups. */
bool drive_read_cached(struct drive *drive, void *data, size_t length, uint64_t offset);

struct job *drive_io_retain(struct job *job);
void drive_io_release(struct job *job);
DEFINE_AUTO(drive_io_release)
bool drive_io_done(const struct job *job);
/* False if the job is still not done at `deadline_ns`. */
bool drive_io_wait_until(struct job *job, int64_t deadline_ns);
/* The result, or a negative errno. After a failure the slab may still be written to. */
int64_t drive_io_wait(struct job *job);
/* Waits, releases and clears `*job`. 0 if that is NULL. */
int64_t drive_io_finish(struct job **job);

#endif
