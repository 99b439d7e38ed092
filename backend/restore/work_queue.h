/*
 * The work of one restore: its entries, and their pieces in the order to fetch them. Directories
 * are kept in memory and the rest in a nameless temporary database, so that memory does not grow
 * with the number of files. Safe from any thread once the last directory has been added.
 */
#ifndef TIERFS_RESTORE_WORK_QUEUE_H
#define TIERFS_RESTORE_WORK_QUEUE_H

#include <limits.h>

#include "backend/archive/blob.h"

#define WORK_QUEUE_BATCH_MAX 4096

struct work_queue;

/* A name in a directory. */
struct queued_entry {
    uint64_t number;  /* of an entry that is no directory: from 1, in the order of adding */
    size_t directory; /* the index of the one that holds it */
    uint64_t inode;
    char name[NAME_MAX + 1];
    bool is_link; /* to an earlier entry */
};

/* Index 0 is the root, and a directory's index is above its parent's. */
struct queued_directory {
    size_t parent;
    uint64_t inode;
    char *name;
};

struct queued_piece {
    uint64_t entry; /* its number */
    uint64_t offset;
    uint64_t blob;
    uint32_t length;
};

/* Pieces whose bytes lie mostly in one frame, by entry and offset. */
struct work_queue_batch {
    size_t count;
    struct queued_piece pieces[WORK_QUEUE_BATCH_MAX];
};

/* Starts with the root directory. */
int work_queue_open(struct work_queue **queue, struct error *error);
void work_queue_close(struct work_queue *queue);
DEFINE_AUTO(work_queue_close)

void work_queue_add_directory(struct work_queue *queue, const struct queued_entry *entry);
size_t work_queue_directory_count(const struct work_queue *queue);
/* Lasts until the next directory is added. */
const struct queued_directory *work_queue_directory(const struct work_queue *queue, size_t index);
/* From the root, with no first slash; "." for the root itself. The caller frees it. */
char *work_queue_path(const struct work_queue *queue, size_t directory, const char *name);

/* Sets its number. `linked` lets work_queue_find_link() find it. */
int work_queue_add_entry(struct work_queue *queue, struct queued_entry *entry, bool linked,
                         struct error *error);
uint64_t work_queue_entry_count(const struct work_queue *queue);
int work_queue_entry(struct work_queue *queue, uint64_t number, struct queued_entry *entry,
                     struct error *error);
/* 1, with the first entry of that inode, or 0. */
int work_queue_find_link(struct work_queue *queue, uint64_t inode, struct queued_entry *entry,
                         struct error *error);

/* Pieces of a lower round come first. */
int work_queue_add_piece(struct work_queue *queue, unsigned round, const struct queued_piece *piece,
                         const struct blob_frame *frame, struct error *error);
/*
 * Gives out the pieces of a round, then an empty batch. Only after that may another round be asked
 * for. Meanwhile, pieces may be added to later rounds.
 */
int work_queue_next_batch(struct work_queue *queue, unsigned round, struct work_queue_batch *batch,
                          struct error *error);

#endif
