/*
 * The label that makes a folder a disk of a pool.
 *
 * The witness is a second copy without the members, small enough to overwrite after every commit.
 * It shows a database to be older than the disk, and stands in for a damaged label.
 */
#ifndef TIERFS_POOL_LABEL_H
#define TIERFS_POOL_LABEL_H

#include <limits.h>

#include "backend/base/bytes.h"
#include "backend/pool/pool.h"

#define LABEL_VERSION 1
#define LABEL_BYTES_MAX (2 * MIB)

/* A stretch of the pool's history with one set of disks. The token tells rival ones apart. */
struct epoch {
    uint64_t number;
    uint64_t token;
};

struct label {
    uint8_t pool[POOL_ID_BYTES];
    uint32_t disk;
    uint64_t serial; /* random, in case two halves of a pool gave out the same disk id */
    struct epoch epoch;
    uint64_t commit; /* one that was durable when this was written */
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
