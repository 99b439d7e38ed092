/* An SQLite connection whose only file is a page store, or a snapshot of one. */
#ifndef TIERFS_META_VFS_H
#define TIERFS_META_VFS_H

#include "backend/meta/store.h"

/* `snapshot` is NULL for the one connection that writes. */
int vfs_connect(struct store *store, struct store_snapshot *snapshot, struct sql **sql,
                struct error *error);
/* Returns the connection's snapshot, for the caller to close. */
struct store_snapshot *vfs_disconnect(struct sql *sql);

#endif
