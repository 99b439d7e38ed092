/* Looking at a directory that may be a disk, through a drive of its own, in case it hangs. */
#ifndef TIERFS_POOL_DISK_PROBE_H
#define TIERFS_POOL_DISK_PROBE_H

#include "backend/pool/disk/label.h"
#include "backend/pool/io/drive.h"
#include "backend/pool/members.h"

enum visit_purpose {
    VISIT_LOOK,    /* reads the label */
    VISIT_OPEN,    /* locks the disk too, unless it is another pool's than `pool` */
    VISIT_EXAMINE, /* checks that it could become a disk, or is a former one of `pool` */
    VISIT_CLAIM,   /* makes and locks its folder too */
};

struct findings {
    enum visit_purpose purpose;
    bool has_pool;
    uint8_t pool[POOL_ID_BYTES];
    char given[PATH_MAX];

    struct error error;
    char path[PATH_MAX]; /* absolute, without links */
    uint64_t device;
    uint64_t inode; /* of the folder; of the directory when examining */
    struct device_facts facts;
    bool exposed;
    bool labelled;
    bool intact;
    bool read_only; /* its filesystem; known only on opening */
    struct label label;
};

struct visit {
    struct drive *drive;
    struct io_buffer *buffer;
    struct job *job;
    struct findings *findings; /* to be read only after visit_wait() has given 0 */
    char *given;
};

/* `pool` may be NULL. */
struct visit *visit_start(const char *path, enum visit_purpose purpose, const uint8_t *pool,
                          int64_t timeout_ns);
/* -ENOENT without a label, -EXDEV for another pool's, -EBUSY if in use, -ETIMEDOUT. */
int visit_wait(struct visit *visit, struct error *error);
/* Closes the drive, unless it has been taken. */
void visit_end(struct visit *visit);
DEFINE_AUTO(visit_end)

/* Waits. Removes the drive's folder, but for what was set aside. The label goes last. */
int disk_wipe(struct drive *drive);

#endif
