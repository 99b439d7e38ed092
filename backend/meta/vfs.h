/* An SQLite connection whose only file is a page store, or a snapshot of one. */
#ifndef TIERFS_META_VFS_H
#define TIERFS_META_VFS_H

#include "backend/base/map.h"
#include "backend/meta/store/store.h"
#include "backend/meta/tables/sql.h"

/* What the connection that writes is set up with. */
extern const char vfs_writer_setup[];

/* `snapshot` is NULL for the one connection that writes. */
int vfs_connect(struct store *store, struct store_snapshot *snapshot, struct sql **sql,
                struct error *error);

/* Pages that take the place of the store's. Starts as {0}; its owner frees the pages. */
struct vfs_overlay {
    struct map pages;
    uint32_t last_page;
};

void vfs_overlay_put(struct vfs_overlay *overlay, uint32_t number, const uint8_t *page);
/* Under the owner's lock. A connection whose writes go to the overlay, and never to the store. */
int vfs_connect_overlay(struct store *store, struct vfs_overlay *overlay, struct sql **sql);
/* Under the same lock. */
bool vfs_schema_is_readable(struct store *store);

/* Fills in a page that no mirror can give, and returns whether it has. */
typedef bool vfs_substitute(void *context, uint32_t number, uint8_t page[BLOCK_BYTES]);
void vfs_on_lost_page(struct sql *sql, vfs_substitute *substitute, void *context);
/* Returns the connection's snapshot, for the caller to close. */
struct store_snapshot *vfs_disconnect(struct sql *sql);

#endif
