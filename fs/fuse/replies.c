#include "fs/fuse/replies.h"

#include <errno.h>
#include <string.h>

#include "fs/fuse/session.h"

struct fuse_entry_param reply_entry_for(const struct stat *found)
{
    /* Inode numbers are never reused, so one generation serves for all. */
    return (struct fuse_entry_param){
        .ino = found->st_ino,
        .attr = *found,
        .attr_timeout = REPLY_CACHE_SECONDS,
        .entry_timeout = REPLY_CACHE_SECONDS,
    };
}

void reply_attributes(fuse_req_t request, int result, const struct stat *found)
{
    if (result < 0)
        fuse_reply_err(request, -result);
    else
        fuse_reply_attr(request, found, REPLY_CACHE_SECONDS);
}

void reply_sized(fuse_req_t request, int result, const struct buffer *value, size_t size)
{
    if (result < 0)
        fuse_reply_err(request, -result);
    else if (size == 0)
        fuse_reply_xattr(request, value->length);
    else if (size < value->length)
        fuse_reply_err(request, ERANGE);
    else
        fuse_reply_buf(request, (const char *)value->data, value->length);
}

void reply_xattr_names(fuse_req_t request, int result, const struct buffer *names, size_t size)
{
    bool root = fuse_req_ctx(request)->uid == 0;
    AUTO_BUFFER struct buffer shown = {0};
    for (size_t at = 0; result >= 0 && at < names->length;) {
        const char *name = (const char *)names->data + at;
        size_t length = strlen(name) + 1;
        if (root || strncmp(name, "trusted.", strlen("trusted.")) != 0)
            buffer_put(&shown, name, length);
        at += length;
    }
    reply_sized(request, result, &shown, size);
}

struct reply_listing reply_listing_begin(fuse_req_t request, size_t size, bool plus)
{
    return (struct reply_listing){
        .request = request,
        .plus = plus,
        .data = session_reply_buffer(request),
        .capacity = MIN(size, SESSION_REQUEST_MAX),
    };
}

bool reply_listing_add(void *context, const char *name, const struct stat *found, uint64_t cookie)
{
    struct reply_listing *listing = context;
    char *at = listing->data + listing->length;
    size_t room = listing->capacity - listing->length;
    struct fuse_entry_param entry = reply_entry_for(found);
    size_t needed = listing->plus
                        ? fuse_add_direntry_plus(listing->request, at, room, name, &entry, cookie)
                        : fuse_add_direntry(listing->request, at, room, name, found, cookie);
    if (needed > room)
        return false;
    listing->length += needed;
    return true;
}

void reply_listing_send(struct reply_listing *listing, int result)
{
    if (result < 0 && listing->length == 0)
        fuse_reply_err(listing->request, -result);
    else
        fuse_reply_buf(listing->request, listing->data, listing->length);
}
