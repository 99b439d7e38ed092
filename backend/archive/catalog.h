/*
 * The files of one generation.
 *
 * Opening downloads and authenticates the whole catalog, compressed, into local files; queries
 * then use no network, and memory is bounded. Catalogs that are open together share the runs they
 * have in common, so open the next generation before closing the last.
 *
 * A name is 1 to 255 bytes, without '/' or NUL, and is not "." or "..": a row that breaks this
 * gives -EBADMSG. Nothing promises that the directories form a tree.
 */
#ifndef TIERFS_ARCHIVE_CATALOG_H
#define TIERFS_ARCHIVE_CATALOG_H

#include <time.h>

#include "backend/archive/commit.h"

#define CATALOG_ROOT 1
#define CATALOG_TARGET_MAX 4095

struct catalog;

int catalog_open(struct archive *archive, const struct commit *commit, struct catalog **catalog,
                 struct error *error);
/* Reports to `progress`, from this thread, in place of the archive's watcher. */
int catalog_open_watched(struct archive *archive, const struct commit *commit,
                         const struct progress *progress, struct catalog **catalog,
                         struct error *error);
/*
 * As catalog_open(), but makes do with what is left of runs that are damaged. A query that a lost
 * row could have answered gives -EBADMSG; a walk does so once it has visited the rest.
 */
int catalog_salvage(struct archive *archive, const struct commit *commit, struct catalog **catalog,
                    struct error *error);
/* Another reference, for another catalog_close(). */
struct catalog *catalog_share(struct catalog *catalog);
void catalog_close(struct catalog *catalog);
DEFINE_AUTO(catalog_close)

/* The newest generation whose record and catalog are intact. Logs each one that it passes over. */
int catalog_open_newest(struct archive *archive, struct catalog **catalog, struct error *error);

const struct commit *catalog_commit(const struct catalog *catalog);

enum catalog_class {
    CATALOG_WARM,
    CATALOG_HOT,
    CATALOG_COLD,
};

#define CATALOG_PIN_MAX 4

struct catalog_inode {
    uint64_t inode;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t links;
    uint64_t device;
    uint64_t size;
    struct timespec accessed;
    struct timespec modified;
    struct timespec changed;
    enum catalog_class class;
    uint32_t pin; /* 0 for none, else 1 more than a class, or 4 for "auto" */
};

/* -ENOENT if there is none. A symbolic link's target is appended to `target`, unless it is NULL. */
int catalog_stat(struct catalog *catalog, uint64_t inode, struct catalog_inode *attributes,
                 struct buffer *target, struct error *error);
/* -ENOENT if there is none. */
int catalog_lookup(struct catalog *catalog, uint64_t parent, const void *name, size_t name_length,
                   uint64_t *inode, struct error *error);

/*
 * The walks below call `visit` in order until it returns VISIT_STOP or an error, and return that,
 * or else 0. A visitor may query the catalog. What it is given lasts until it returns.
 */
enum visit {
    VISIT_NEXT,
    VISIT_STOP,
};

/* Entries by name, after the name `after`, which may be NULL. `name` ends with a NUL. */
typedef int catalog_entry_visitor(void *context, const char *name, uint64_t inode,
                                  struct error *error);
int catalog_list(struct catalog *catalog, uint64_t parent, const char *after,
                 catalog_entry_visitor *visit, void *context, struct error *error);

typedef int catalog_xattr_visitor(void *context, const char *name, const void *value, size_t length,
                                  struct error *error);
int catalog_xattrs(struct catalog *catalog, uint64_t inode, catalog_xattr_visitor *visit,
                   void *context, struct error *error);

/* The pool's settings, as they were typed, but for those that were never set or are local. */
int catalog_settings(struct catalog *catalog, catalog_xattr_visitor *visit, void *context,
                     struct error *error);

/* A range of a file that holds the whole of one blob. Between pieces are holes. */
struct catalog_piece {
    uint64_t inode;
    uint64_t offset;
    uint32_t length;
    uint64_t blob; /* 0 if the pool could not read these bytes: blob_read() gives -ENOENT */
};

/* A file's pieces that end after `offset`; or, if `inode` is 0, those of every file. */
typedef int catalog_piece_visitor(void *context, const struct catalog_piece *piece,
                                  struct error *error);
int catalog_pieces(struct catalog *catalog, uint64_t inode, uint64_t offset,
                   catalog_piece_visitor *visit, void *context, struct error *error);

#endif
