/* An epoch as the database stores it. */
#ifndef TIERFS_POOL_HISTORY_EPOCH_H
#define TIERFS_POOL_HISTORY_EPOCH_H

#include "backend/pool/disk/label.h"

struct epoch_record {
    struct epoch epoch;
    uint64_t parent_commit; /* the last of the epoch before; UINT64_MAX if that was not recorded */
};

#endif
