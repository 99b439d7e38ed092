/* How much is used and free, as df is told. */
#include "backend/volume/node.h"
#include "backend/volume/space.h"

void volume_usage(struct volume *volume, struct volume_usage *usage)
{
    LOCKED(&volume->lock);
    *usage = (struct volume_usage){volume->counters.inodes, volume->counters.file_bytes};
    for (size_t i = 0; i < volume->buffered_count; i++)
        usage->file_bytes += volume->buffered[i]->buffer.length;
}

int volume_statfs(struct volume *volume, struct statvfs *found)
{
    struct pool_space space;
    pool_space(volume->pool, &space);
    struct volume_usage usage;
    volume_usage(volume, &usage);
    uint64_t available = space.free_bytes + space.dead_bytes;
    uint64_t free_inodes = volume_is_full(volume) ? 0 : available / SPACE_INODE_BYTES;
    *found = (struct statvfs){
        .f_bsize = PAGE_BYTES,
        .f_frsize = PAGE_BYTES,
        .f_blocks = available / PAGE_BYTES + howmany(space.live_bytes, PAGE_BYTES),
        .f_bfree = available / PAGE_BYTES,
        .f_bavail = available / PAGE_BYTES,
        .f_files = usage.inodes + free_inodes,
        .f_ffree = free_inodes,
        .f_favail = free_inodes,
        .f_flag = volume->read_only ? ST_RDONLY : 0,
        .f_namemax = VOLUME_NAME_MAX,
    };
    return 0;
}
