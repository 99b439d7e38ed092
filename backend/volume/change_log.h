/* For views: keeps the change log, the backlog and the holds in step with each change. */
#ifndef TIERFS_VOLUME_CHANGE_LOG_H
#define TIERFS_VOLUME_CHANGE_LOG_H

#include "backend/meta/tables/change_table.h"
#include "backend/meta/tables/entry_table.h"
#include "backend/volume/node.h"

/* Puts an inode in the running view. No view has an orphan, so its changes do not count. */
void change_log_stamp(struct volume *volume, struct node *node);
/* Logs the stamp, if that is still to do. */
int change_log_inode(struct volume *volume, struct node *node);
/* The inode has just lost its last link. */
int change_log_orphan(struct volume *volume, struct node *node);

int change_log_entry(struct volume *volume, const struct entry *entry, enum entry_change change);
void change_log_new_bytes(struct volume *volume, const struct node *node, uint64_t length);
/* A stamped file has lost these bytes. */
int change_log_old_bytes(struct volume *volume, const struct node *node, const struct extent *old);

/* Logs nothing more until the next view, which is full. */
void change_log_abandon(struct volume *volume);

/* Call it whenever a view opens, closes, or is published. */
void change_log_update_holds(struct volume *volume);

#endif
