/* Extended attributes, and the rules that tie some of them to an inode's mode. */
#ifndef TIERFS_VOLUME_XATTRS_H
#define TIERFS_VOLUME_XATTRS_H

#include "backend/volume/node.h"

#define XATTRS_CAPABILITY_NAME "security.capability"

/* Stores one within the limits, with no other effect. `flags` are those of setxattr(2). */
int xattrs_put(struct volume *volume, struct node *node, const char *name, const void *value,
               size_t length, int flags);

/* Gives a new inode its parent's default ACL, or else applies the umask. */
int xattrs_inherit(struct volume *volume, const struct node *parent, struct node *node,
                   mode_t umask);
/* Brings the access ACL into step with the mode. */
int xattrs_follow_mode(struct volume *volume, struct node *node);
int xattrs_drop_capability(struct volume *volume, struct node *node);

#endif
