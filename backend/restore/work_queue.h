/*
 * The work of one restore: its entries, and their pieces in the order to fetch them. Directories
 * are kept in memory and the rest in a nameless temporary database, so that memory does not grow
 * with the number of files. Safe from any thread once the last directory has been added.
 */
#ifndef TIERFS_RESTORE_WORK_QUEUE_H
#define TIERFS_RESTORE_WORK_QUEUE_H

#include <limits.h>

#include "backend/archive/blob.h"

#define AGENDA_BATCH_MAX 4096

struct agenda;

/* A name in a directory. */
struct agenda_entry {
    uint64_t number;  /* of an entry that is no directory: from 1, in the order of adding */
    size_t directory; /* the index of the one that holds it */
    uint64_t inode;
    char name[NAME_MAX + 1];
    bool is_link; /* to an earlier entry */
};

/* Index 0 is the root, and a directory's index is above its parent's. */
struct agenda_directory {
    size_t parent;
    uint64_t inode;
    char *name;
};

struct agenda_piece {
    uint64_t entry; /* its number */
    uint64_t offset;
    uint64_t blob;
    uint32_t length;
};

/* Pieces whose bytes lie mostly in one frame, by entry and offset. */
struct agenda_batch {
    size_t count;
    struct agenda_piece pieces[AGENDA_BATCH_MAX];
};

/* Starts with the root directory. */
int agenda_open(struct agenda **agenda, struct error *error);
void agenda_close(struct agenda *agenda);
DEFINE_AUTO(agenda_close)

void agenda_add_directory(struct agenda *agenda, const struct agenda_entry *entry);
size_t agenda_directory_count(const struct agenda *agenda);
/* Lasts until the next directory is added. */
const struct agenda_directory *agenda_directory(const struct agenda *agenda, size_t index);
/* From the root, with no first slash; "." for the root itself. The caller frees it. */
char *agenda_path(const struct agenda *agenda, size_t directory, const char *name);

/* Sets its number. `linked` lets agenda_find_link() find it. */
int agenda_add_entry(struct agenda *agenda, struct agenda_entry *entry, bool linked,
                     struct error *error);
uint64_t agenda_entry_count(const struct agenda *agenda);
int agenda_entry(struct agenda *agenda, uint64_t number, struct agenda_entry *entry,
                 struct error *error);
/* 1, with the first entry of that inode, or 0. */
int agenda_find_link(struct agenda *agenda, uint64_t inode, struct agenda_entry *entry,
                     struct error *error);

/* Pieces of a lower round come first. */
int agenda_add_piece(struct agenda *agenda, unsigned round, const struct agenda_piece *piece,
                     const struct blob_frame *frame, struct error *error);
/*
 * Gives out the pieces of a round, then an empty batch. Only after that may another round be asked
 * for. Meanwhile, pieces may be added to later rounds.
 */
int agenda_next_batch(struct agenda *agenda, unsigned round, struct agenda_batch *batch,
                      struct error *error);

#endif
