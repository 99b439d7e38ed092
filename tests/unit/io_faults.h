/* Makes one call through the I/O seam go wrong. Link with --wrap for each of its calls. */
#ifndef TIERFS_TESTS_IO_FAULTS_H
#define TIERFS_TESTS_IO_FAULTS_H

#include "backend/base/memory.h"

enum fault {
    FAULT_EIO,         /* any call */
    FAULT_ENOSPC,      /* a call that needs space; a write stores its first half */
    FAULT_SHORT_WRITE, /* a write stores and reports only a part */
    FAULT_LOST_SYNC,   /* a sync fails, and the file's unsynced writes are undone for good */
    FAULT_POWER_CUT,   /* each unsynced write is kept or undone at random; all later calls fail */
};

/* The fault hits the call number `ordinal`, from 1, among those that it can hit. */
void faults_arm(enum fault fault, unsigned ordinal);
/* While `full`, a call that would lengthen a file gives ENOSPC, and counts as no fault. */
void faults_fill_disks(bool full);
/* From now on every read and write of this file gives EIO, as on a dead disk. NULL ends that. */
void faults_break_file(const char *path);
/* Undoes every write since FAULT_POWER_CUT was armed that has not been synced. */
void faults_lose_unsynced(void);
/* Returns whether it has hit. */
bool faults_disarm(void);

#endif
