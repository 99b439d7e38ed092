/* A real pool, volume and upkeep in a temporary directory, for tests of what they do together. */
#ifndef TIERFS_TESTS_UPKEEP_RIG_H
#define TIERFS_TESTS_UPKEEP_RIG_H

#include <setjmp.h>
#include <stdarg.h>

#include "backend/upkeep/disks.h"
#include "backend/volume/files.h"

#include <cmocka.h>

#define RIG_DISKS_MAX 9
#define assert_done(call) assert_int_equal(call, 0)

struct rig {
    char *directory;
    char *paths[RIG_DISKS_MAX]; /* disk i + 1 */
    size_t disk_count;
    struct settings *settings;
    struct pool *pool;
    struct meta *meta;
    struct volume *volume;
    struct upkeep *upkeep;
    struct error error;
};

/* Leaves it open. The disks are limited to 64 MiB, which makes segments small. */
struct rig *rig_new(size_t disk_count);
void rig_free(struct rig *rig);
DEFINE_AUTO(rig_free)

/* On failure, rig_close() frees what was opened. */
int rig_open(struct rig *rig, bool read_only);
int rig_close(struct rig *rig);
/* Takes a disk away from its path, or puts it back. */
void rig_hide(const struct rig *rig, uint32_t disk, bool hidden);

/* Writes `length` bytes that follow from `seed` at the start of a file, making it if need be. */
int rig_write(struct rig *rig, const char *name, uint64_t seed, size_t length);
/* 1 if the file is exactly those bytes, 0 if not, or the error. */
int rig_holds(struct rig *rig, const char *name, uint64_t seed, size_t length);

/* Runs all upkeep, and fails the test unless fsck then finds nothing. */
void rig_assert_repairs(struct rig *rig);

#endif
