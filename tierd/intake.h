/* Takes in the records of a view: names and attributes as changes, and data as work to do. */
#ifndef TIERFS_TIERD_INTAKE_H
#define TIERFS_TIERD_INTAKE_H

#include "tierd/changes.h"
#include "tierd/source.h"

/* Holds the records in a nameless file, so that the pool can close its snapshot at once. */
struct spool {
    int fd;
    uint64_t length;
};

/* Starts as {.fd = -1}, and makes no file for an empty view. */
int spool_fill(struct spool *spool, struct wire_client *rpc, const char *directory,
               const struct progress *progress, struct error *error);
void spool_close(struct spool *spool);
#define AUTO_SPOOL __attribute__((cleanup(spool_close)))

struct intake {
    struct catalog *head;
    struct changes *changes;
    struct source *source;
    const struct progress *progress;
    const struct rpc_view *view;
    uint64_t held_view;   /* an earlier one that the head holds, or 0 */
    uint64_t fresh_bytes; /* a result */
};

int intake_run(struct intake *intake, const struct spool *spool, struct error *error);

/* A file whose data changed. */
struct intake_file {
    uint64_t inode;
    uint64_t old_size; /* 0 if the head does not have it */
    uint64_t previous; /* the head's version of it: itself, the file it replaced by name, or 0 */
    enum view_class class;
    bool write_intensive;
};

/* Moves on from file->inode, which starts as 0. Returns 1, or 0 at the end. */
int intake_next_file(const struct intake *intake, struct intake_file *file, struct error *error);

#endif
