/*
 * Where a restore puts files: a directory, or a new pool.
 *
 * First every entry is made, parents first; then data is written, in any order; then every entry is
 * finished, children first. A target that `resumes` holds part of that work already, so there each
 * step may be a repeat. Operations return a bare negative errno.
 */
#ifndef TIERFS_RESTORE_TARGET_H
#define TIERFS_RESTORE_TARGET_H

#include "backend/restore/name_list.h"
#include "backend/restore/work_queue.h"

#define TARGET_OPEN_DIRECTORIES 16
/* In a directory, a mark is an empty file whose name is this and then the mark. */
#define TARGET_MARK_PREFIX ".tierfs-restore-"

struct volume;

/* What could not be given to the restored files. Each is a bit of a mask. */
enum target_lack {
    TARGET_LACKS_OWNER,
    TARGET_LACKS_MODE,
    TARGET_LACKS_TIMES,
    TARGET_LACKS_TIME_RANGE, /* the filesystem took a time, and stored another */
    TARGET_LACKS_XATTR,
    TARGET_LACKS_LINK, /* a hard link became a copy */
    TARGET_LACKS,
};

/* One thread's use of a target. It starts with the first three fields set, and the rest zero. */
struct target_cursor {
    struct target *target;
    const struct work_queue *queue;
    struct catalog *files;
    /* For the target's own use: */
    struct target_open {
        uint64_t key; /* 0 if it is not in use */
        int fd;
    } directories[TARGET_OPEN_DIRECTORIES], file;
    size_t listed; /* one more than the index of the directory in `listing`; 0 for none */
    struct name_list listing;
};

struct target_operations {
    /* Durably records `mark`, which says what is being restored, before anything else is made. */
    int (*begin)(struct target *target, const char *mark);
    /* `link_text` is a symbolic link's. */
    int (*make)(struct target_cursor *cursor, const struct queued_entry *entry,
                const struct catalog_inode *inode, const char *link_text);
    int (*link)(struct target_cursor *cursor, const struct queued_entry *entry,
                const struct queued_entry *first);
    ssize_t (*read)(struct target_cursor *cursor, const struct queued_entry *entry, uint64_t offset,
                    void *data, size_t length);
    int (*write)(struct target_cursor *cursor, const struct queued_entry *entry, uint64_t offset,
                 const void *data, size_t length);
    /* -EEXIST if another file answers to `name`. */
    int (*rename)(struct target_cursor *cursor, const struct queued_entry *entry, const char *name);
    /* Returns a mask of what it lacks. The root's entry is "." in itself. */
    int (*finish)(struct target_cursor *cursor, const struct queued_entry *entry,
                  const struct catalog_inode *inode);
    /* Finishes the root as finish() does, and makes everything durable. */
    int (*end)(struct target_cursor *cursor, const struct queued_entry *entry,
               const struct catalog_inode *root);
    /* Closes what the cursor holds, which may report a failed write. */
    int (*release)(struct target_cursor *cursor);
    void (*close)(struct target *target);
};

struct target {
    const struct target_operations *operations;
    char *name; /* for messages */
    /* What looks like the mark of an interrupted restore. Restored files may look so too. */
    char **marks;
    size_t mark_count;
    const char *resumes; /* the true one, once restore_run() has picked it; or NULL */
};

/* A mark says which generation, of which backup, and which path. The caller frees it. */
char *target_mark(uint64_t generation, uint64_t commit_id, uint32_t path_sum);
/* False unless `text` is one. */
bool target_parse_mark(const char *text, uint64_t *generation);

/* Changes nothing yet. `path` must be missing, empty, or the target of an interrupted restore. */
int target_open_directory(const char *path, struct target **target, struct error *error);
/*
 * Borrows a volume that is new, or was left by an interrupted restore. Its mark stays for the
 * caller to clear, in the commit that makes the pool ready for use.
 */
struct target *target_for_volume(struct volume *volume);

void target_close(struct target *target);
DEFINE_AUTO(target_close)

/* Whether an operation's failure would befall the next entry too, as a full disk's does. */
bool target_is_broken(int code);

#endif
