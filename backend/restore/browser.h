/*
 * The generation that a read-only mount shows, which can move on to newer ones. A file that is open
 * stays readable after a newer generation has dropped it. Safe from any thread.
 */
#ifndef TIERFS_RESTORE_BROWSER_H
#define TIERFS_RESTORE_BROWSER_H

#include <sys/stat.h>

#include "backend/restore/reader.h"

struct browser;

/* Borrows `reader`, and takes over the reference to `files`. */
struct browser *browser_new(struct reader *reader, struct catalog *files);
void browser_free(struct browser *browser);

/* The catalog in which to look for an inode. The caller closes it. */
struct catalog *browser_files(struct browser *browser, uint64_t inode);

/* Counts an opening of the file, and its end. -ENOENT if it is gone. */
int browser_hold(struct browser *browser, uint64_t inode, struct error *error);
void browser_release(struct browser *browser, uint64_t inode);

/*
 * Moves on to the newest generation, if there is one, and gives the open files that differ in it.
 * The caller frees the array.
 */
int browser_advance(struct browser *browser, uint64_t **changed, size_t *count,
                    struct error *error);

int browser_stat(struct catalog *files, uint64_t inode, struct stat *found, struct error *error);
/* SEEK_DATA or SEEK_HOLE. Returns the offset, or -ENXIO. */
int64_t browser_seek(struct catalog *files, uint64_t inode, uint64_t offset, int whence,
                     struct error *error);

#endif
