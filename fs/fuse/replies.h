/* Replies that any table of operations needs. A `result` is 0 or more, or a negative errno. */
#ifndef TIERFS_FUSE_REPLIES_H
#define TIERFS_FUSE_REPLIES_H

#include "backend/base/bytes.h"
#include "fs/fuse/libfuse.h"

/* The kernel learns of every change, so what it has cached is never wrong. */
#define REPLY_CACHE_SECONDS (365 * 86400.0)

/* An entry for the inode found->st_ino. The number 0 makes it say that the name does not exist. */
struct fuse_entry_param reply_entry_for(const struct stat *found);

void reply_attributes(fuse_req_t request, int result, const struct stat *found);

/* For getxattr, where a `size` of 0 asks for the length. */
void reply_sized(fuse_req_t request, int result, const struct buffer *value, size_t size);
/* The same for listxattr. Each name ends in a NUL; only root is shown the trusted ones. */
void reply_xattr_names(fuse_req_t request, int result, const struct buffer *names, size_t size);

/* The reply to readdir or readdirplus, while it is gathered. */
struct reply_listing {
    fuse_req_t request;
    bool plus;
    char *data;
    size_t length;
    size_t capacity;
};

struct reply_listing reply_listing_begin(fuse_req_t request, size_t size, bool plus);
/* `listing` is a struct reply_listing. Returns false, and adds nothing, if there is no room. */
bool reply_listing_add(void *listing, const char *name, const struct stat *found, uint64_t cookie);
/* Entries gathered before a failure are sent; the next request meets the failure again. */
void reply_listing_send(struct reply_listing *listing, int result);

#endif
