/*
 * A nameless file on one disk, for the old pages of snapshots that have outgrown memory. It is
 * never synced, and goes with its last user. Each call is safe from any thread, and may wait.
 */
#ifndef TIERFS_META_STORE_SPILL_H
#define TIERFS_META_STORE_SPILL_H

#include "backend/pool/io/block.h"
#include "backend/pool/io/drive.h"

struct spill {
    struct mutex lock;
    struct drive *drive; /* NULL while there is no file */
    uint32_t salt;
    uint64_t pages;
    size_t users;
    int64_t retry_ns;
};

void spill_init(struct spill *spill);
void spill_destroy(struct spill *spill);

void spill_hold(struct spill *spill);
void spill_release(struct spill *spill);

/* Both are for users. Returns the page's slot. If there is no file yet, it goes on `drive`. */
int64_t spill_put(struct spill *spill, struct drive *drive, const uint8_t page[BLOCK_BYTES]);
int spill_get(struct spill *spill, uint64_t slot, uint8_t page[BLOCK_BYTES]);

#endif
