/* The inside of a run, for run.c and run_cursor.c. */
#ifndef TIERFS_ARCHIVE_RUN_PRIVATE_H
#define TIERFS_ARCHIVE_RUN_PRIVATE_H

#include "backend/archive/run.h"

struct run_block {
    uint32_t part;
    uint32_t offset; /* in the part */
    uint32_t length;
    uint32_t key_length;
    size_t key_at;
    bool follows_gap;
};

struct run_part {
    uint64_t position; /* in the local copy, which holds each part after its u32 length */
    uint32_t length;
};

struct run {
    struct archive *archive;
    struct commit_run description;
    size_t references;
    uint32_t serial;
    int fd;
    char *path; /* NULL if the copy has no name */
    bool kept;
    bool salvaged;
    bool ends_in_gap; /* so far */
    struct run_part *parts;
    struct run_block *blocks;
    size_t block_count;
    struct buffer first_keys;
};

/* Appends bytes of the local copy. */
int run_read_local(struct run *run, uint64_t position, size_t length, struct buffer *output,
                   struct error *error);

#endif
