/* Gives a restored file its owners, extended attributes, mode and times. */
#ifndef TIERFS_RESTORE_ATTRIBUTES_H
#define TIERFS_RESTORE_ATTRIBUTES_H

#include "backend/archive/catalog.h"

#define ACL_ACCESS "system.posix_acl_access"
#define ACL_DEFAULT "system.posix_acl_default"

/*
 * Works through `fd`, or if that is negative on `name` in `parent`, which is never followed or
 * opened. Returns a mask of what was refused (enum target_lack), or a negative errno.
 */
int attributes_apply(struct catalog *files, const struct catalog_inode *inode, int parent,
                     const char *name, int fd);

#endif
