/* How much room the disks have, by their last measurement. Called with the pool's lock held. */
#ifndef TIERFS_POOL_SPACE_SPACE_H
#define TIERFS_POOL_SPACE_SPACE_H

#include "backend/pool/space/allocator.h"

/* 64 MiB, or less on a disk under 16 GiB, so that what is kept for upkeep stays a small share. */
uint64_t space_segment_bytes(const struct disk *disk);
/* What new shards may take. With `for_upkeep`, that includes all the space that is kept. */
uint64_t space_free(const struct allocator *allocator, const struct disk *disk, bool for_upkeep);
/* What placement goes by when it looks for the freest disk. It is at least space_free(). */
uint64_t space_rank(const struct allocator *allocator, const struct disk *disk, bool for_upkeep);
/* Whether most of the room that is kept for tierd is really there. */
bool space_fits_backup(const struct allocator *allocator, const struct disk *disk);
/* What new data leaves free on the disk. */
uint64_t space_reserved(const struct allocator *allocator, const struct disk *disk);
/* The file data that new segments could hold, on all disks together. */
uint64_t space_writable(const struct allocator *allocator);

/* pool_lacks_inodes() and pool_metadata_limit(). */
bool space_lacks_inodes(const struct allocator *allocator, const struct disk *disk);
uint64_t space_metadata_limit(const struct allocator *allocator, const struct disk *disk,
                              uint64_t image_bytes);

#endif
