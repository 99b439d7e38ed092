/* A pool and its metadata in a temporary directory, with no volume on top. */
#ifndef TIERFS_TESTS_SHELF_H
#define TIERFS_TESTS_SHELF_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "backend/meta/commit.h"
#include "backend/pool/members.h"
#include "backend/pool/stripes.h"

struct shelf {
    char *root;
    size_t disk_count;
    char *paths[POOL_DISKS_MAX];
    struct settings *settings;
    struct pool *pool;
    struct meta *meta;
    struct error error;
};

/* Disk i has id i + 1. Segments are 256 KiB. */
struct shelf *shelf_new(size_t disk_count);
void shelf_free(struct shelf *shelf);
DEFINE_AUTO(shelf_free)

int shelf_open(struct shelf *shelf, const char *pick);
void shelf_commit(struct shelf *shelf);
/* One round of a major commit, in two halves. The second gives COMMIT_PREPARE if another is due. */
void shelf_prepare(struct shelf *shelf);
enum commit_state shelf_end_round(struct shelf *shelf);
/* Without a last commit, as in a crash. */
void shelf_abandon(struct shelf *shelf);
void shelf_close(struct shelf *shelf);

/* Stores `length` bytes that follow from `name`, and records where. Commits nothing. */
void shelf_put(struct shelf *shelf, uint64_t name, size_t length);
void shelf_delete(struct shelf *shelf, uint64_t name);
/* 0 if the bytes read back exactly, -ENOENT, or the read's error. Wrong bytes fail the test. */
int shelf_check(struct shelf *shelf, uint64_t name);

/* Takes a disk away, or puts it back. */
void shelf_hide(struct shelf *shelf, size_t disk, bool hidden);
/* Flips a bit in a file of a disk's folder. */
void shelf_rot(struct shelf *shelf, size_t disk, const char *name, uint64_t offset);
/* Whether `fd` is at or under `name` in the folder of one of `disks`, whose bit i is disk i. */
bool shelf_holds(int fd, unsigned disks, const char *name);
/* Runs a shell command in the root, where disk i is the directory "i". */
void shelf_shell(struct shelf *shelf, const char *format, ...) PRINTF_LIKE(2);

#endif
