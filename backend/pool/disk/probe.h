/* Looking at a directory that may be a disk, through a drive of its own, in case it hangs. */
#ifndef TIERFS_POOL_DISK_PROBE_H
#define TIERFS_POOL_DISK_PROBE_H

#include "backend/pool/disk/label.h"
#include "backend/pool/io/drive.h"

enum probe_purpose {
    PROBE_LOOK,    /* reads the label */
    PROBE_OPEN,    /* locks the disk too, unless it is another pool's than `pool` */
    PROBE_EXAMINE, /* checks that it could become a disk, or is a former one of `pool` */
    PROBE_CLAIM,   /* makes and locks its folder too */
};

struct probe_result {
    enum probe_purpose purpose;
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

struct probe {
    struct drive *drive;
    struct io_buffer *buffer;
    struct drive_io *io;
    struct probe_result *found; /* to be read only after probe_wait() has given 0 */
    char *given;
};

/* `pool` may be NULL. */
struct probe *probe_start(const char *path, enum probe_purpose purpose, const uint8_t *pool,
                          int64_t timeout_ns);
/* -ENOENT without a label, -EXDEV for another pool's, -EBUSY if in use, -ETIMEDOUT. */
int probe_wait(struct probe *probe, struct error *error);
/* Closes the drive, unless it has been taken. */
void probe_end(struct probe *probe);
DEFINE_AUTO(probe_end)

#endif
