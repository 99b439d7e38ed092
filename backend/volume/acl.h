/* POSIX access control lists, in the form that Linux gives them as extended attributes. No lock. */
#ifndef TIERFS_VOLUME_ACL_H
#define TIERFS_VOLUME_ACL_H

#include "backend/base/bytes.h"

#define ACL_ACCESS_NAME "system.posix_acl_access"
#define ACL_DEFAULT_NAME "system.posix_acl_default"

enum acl_kind {
    ACL_INVALID,
    ACL_EMPTY,
    ACL_MINIMAL, /* a mode says all that it does */
    ACL_EXTENDED,
};

enum acl_kind acl_classify(const struct buffer *acl);

/* These need a list that is minimal or extended. A mode here is its nine permission bits. */
uint32_t acl_mode(const struct buffer *acl);
void acl_set_mode(struct buffer *acl, uint32_t mode);

#endif
