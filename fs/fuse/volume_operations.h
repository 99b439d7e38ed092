/* What the operations on a volume share. Each of the volume_*.c files fills in its own. */
#ifndef TIERFS_FUSE_VOLUME_OPERATIONS_H
#define TIERFS_FUSE_VOLUME_OPERATIONS_H

#include "backend/volume/files.h"
#include "fs/fuse/mappable.h"
#include "fs/fuse/replies.h"
#include "fs/fuse/session.h"

/* The session's context. */
struct mounted_volume {
    struct volume *volume;
    struct mappable_files mappable;
};

static inline struct volume *request_volume(fuse_req_t request)
{
    return ((struct mounted_volume *)session_context(request))->volume;
}

void volume_names_fill(struct fuse_lowlevel_ops *operations);
void volume_attributes_fill(struct fuse_lowlevel_ops *operations);
void volume_contents_fill(struct fuse_lowlevel_ops *operations);

/* Opens a file that has just been made, and replies. Returns false if the kernel did not hear. */
bool volume_contents_reply_created(fuse_req_t request, const struct stat *made,
                                   struct fuse_file_info *file);

/* Clears setuid and setgid before the contents change, if the caller may not keep them. */
int volume_attributes_before_write(fuse_req_t request, uint64_t inode);

#endif
