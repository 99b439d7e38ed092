/* An extent: a range of a file that lies in one piece in one segment. */
#ifndef TIERFS_META_EXTENT_H
#define TIERFS_META_EXTENT_H

#include <stdint.h>

struct extent {
    uint64_t inode;
    uint64_t offset;
    uint64_t length;
    uint64_t segment;
    uint64_t position;
    uint64_t stamp; /* the first view that has these bytes at this place in this file */
};

#endif
