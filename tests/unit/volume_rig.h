/* A volume on two real directories, and shorthands that assert that each call works. */
#ifndef TIERFS_TESTS_VOLUME_RIG_H
#define TIERFS_TESTS_VOLUME_RIG_H

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#include "backend/volume/files.h"
#include "backend/volume/maintain.h"
#include "backend/volume/view.h"

#define RIG_DISKS 2
#define RIG_PAGE 4096
#define OK(call) assert_int_equal(call, 0)
#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, rig_setup, rig_teardown)

struct rig {
    char *top;
    char *paths[RIG_DISKS];
    struct settings *settings;
    struct pool *pool;
    struct meta *meta;
    struct volume *volume;
};

int rig_setup(void **state);
/* Also asserts that volume_check() finds nothing, if the volume is open. */
int rig_teardown(void **state);

void rig_close(struct rig *rig);
void rig_open(struct rig *rig, bool read_only);
void rig_reopen(struct rig *rig);
/* Runs `work` in a process that then dies without closing anything, and opens what it left. */
void rig_crash(struct rig *rig, void (*work)(struct rig *rig));
/* Limits what the pool may store on each disk. */
void rig_limit(struct rig *rig, uint64_t bytes);
/* Reopens the volume with every stored copy of the block that holds these 16 bytes changed. */
void rig_spoil(struct rig *rig, const void *bytes);

uint64_t rig_problems(struct rig *rig);
/* From TEST_SEED or at random. It is printed. */
uint64_t rig_seed(void);
/* From TEST_SCALE, else 1. */
uint64_t rig_scale(void);

/* The new inode has no reference. */
uint64_t rig_make(struct rig *rig, uint64_t parent, const char *name, mode_t mode);
/* The inode at a path from the root. Follows no symbolic link and leaves no reference. */
uint64_t rig_resolve(struct rig *rig, const char *path);
struct stat rig_stat(struct rig *rig, uint64_t inode);
void rig_truncate(struct rig *rig, uint64_t inode, uint64_t size);
uint64_t rig_extents(struct rig *rig, uint64_t inode);
uint64_t rig_first_segment(struct rig *rig, uint64_t inode);
uint64_t rig_live_bytes(struct rig *rig);

/* Bytes that follow from the seed. The caller frees them. */
uint8_t *rig_bytes(uint64_t seed, size_t length);
void rig_write(struct rig *rig, uint64_t inode, uint64_t offset, const void *data, size_t length);
/* A new file in the root that holds rig_bytes(). */
uint64_t rig_file(struct rig *rig, const char *name, uint64_t seed, size_t length);
/* The same, called "file", of seed 1, and with an extent for each RIG_PAGE. */
uint64_t rig_scattered_file(struct rig *rig, size_t pages);
/* A new file in the root that shares all the bytes of `inode`. */
uint64_t rig_clone(struct rig *rig, uint64_t inode, const char *name);
/* Asserts that a file holds exactly these bytes. */
void rig_expect(struct rig *rig, uint64_t inode, const void *data, size_t length);
void rig_expect_seeded(struct rig *rig, uint64_t inode, uint64_t seed, size_t length);

/* Seals every stream, and moves every segment. */
int rig_move_all(struct rig *rig, const struct throttle_hook *throttle, struct volume_moved *moved);
/* Begins a view, appends all its records, and leaves it open. */
struct view *rig_view(struct rig *rig, uint64_t since, struct view_info *info,
                      struct buffer *records);
/* Takes a view and publishes it. */
uint64_t rig_publish(struct rig *rig, uint64_t since);

#endif
