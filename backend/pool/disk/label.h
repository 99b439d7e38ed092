/*
 * The label that makes a folder a disk of a pool.
 *
 * The witness is a second copy without the members, small enough to overwrite after every commit.
 * It shows a database to be older than the disk, and stands in for a damaged label.
 */
#ifndef TIERFS_POOL_DISK_LABEL_H
#define TIERFS_POOL_DISK_LABEL_H

#include <limits.h>

#include "backend/base/bytes.h"
#include "backend/pool/disk/info.h"
#include "backend/pool/io/block.h"

#define LABEL_VERSION 1
#define LABEL_BYTES_MAX (2 * MIB)

/* A stretch of the pool's history with one set of disks. The token tells rival ones apart. */
struct epoch {
    uint64_t number;
    uint64_t token;
};

enum commit_kind {
    COMMIT_MINOR,   /* only counters and cursors, not missed if another half of the pool wins */
    COMMIT_MAJOR,   /* anything that a user would miss */
    COMMIT_CLOSING, /* the last of a mount: minor, but it seals every stream and empties the log */
};

/*
 * A major commit takes the next multiple of this as its number, and any other the next number. So
 * however long a stale disk is mounted and only read, its database never comes to outrank one that
 * has more of the user's changes.
 */
#define COMMIT_STRIDE ((uint64_t)1 << 24)

/* The last major commit, up to and including `commit`. */
static inline uint64_t commit_last_major(uint64_t commit)
{
    return commit - commit % COMMIT_STRIDE;
}

struct label {
    uint8_t pool[POOL_ID_BYTES];
    uint32_t disk;
    uint64_t serial; /* random, in case two halves of a pool gave out the same disk id */
    struct epoch epoch;
    uint64_t commit; /* one that was durable, and whose data was on this disk, at the time */
    int64_t timeout_ns;
    uint32_t member_count;
    struct label_member {
        uint32_t disk;
        char path[PATH_MAX];
    } members[POOL_DISKS_MAX];
};

/* With `members` false, gives the witness. */
void label_encode(const struct label *label, bool members, struct buffer *bytes);
/* -EBADMSG if it is damaged, -EPROTONOSUPPORT if it is whole but newer than this program. */
int label_decode(const void *bytes, size_t length, struct label *label);

/*
 * Blocks. Reads the label and the witness in `folder` and merges them. `*intact` says that both
 * were good. -ENOENT if neither exists.
 */
int label_read(int folder, struct label *label, bool *intact);

#endif
