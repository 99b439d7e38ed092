/* The state of a running restore, and its three passes. Private to this folder. */
#ifndef TIERFS_RESTORE_STATE_H
#define TIERFS_RESTORE_STATE_H

#include "backend/base/map.h"
#include "backend/base/thread.h"
#include "backend/restore/restore.h"

/* Each later round takes the pieces that had to wait for a thaw. */
enum restore_round {
    ROUND_HOT,
    ROUND_REST,
    ROUND_THAWED,
};

struct restore {
    struct reader *reader;
    struct catalog *files;
    struct target *target;
    struct work_queue *queue;
    const struct restore_options *options;

    struct mutex lock;
    struct restore_summary *summary;
    struct map damaged; /* inode -> the first cause; the texts are in `causes` */
    char **causes;
    size_t cause_count;
};

/* Makes every entry, and fills the work queue. `way` holds the entries from the root down to
 * --path. */
int restore_make_entries(struct restore *restore, const struct queued_entry *way, size_t way_length,
                         struct error *error);
int restore_write_data(struct restore *restore, struct error *error);
/* Sets damaged files aside, gives everything its attributes, and makes it durable. */
int restore_finish(struct restore *restore, struct error *error);

/* The rest is safe from any thread. */

struct target_cursor restore_cursor(struct restore *restore);
/* Releases the cursor. Returns `result`, unless that is 0 and releasing fails. */
int restore_release(struct target_cursor *cursor, int result, struct error *error);

void restore_report_lost(struct restore *restore, const struct queued_entry *entry,
                         const char *kept_as, const char *cause);
void restore_note_lacks(struct restore *restore, const struct queued_entry *entry, int mask);
void restore_note_damage(struct restore *restore, uint64_t inode, const char *cause);
/* NULL if the file is whole. */
const char *restore_damage(struct restore *restore, uint64_t inode);

/* Sets the message for a failed operation on the target, and returns `code`. */
int restore_target_error(struct restore *restore, const struct queued_entry *entry, int code,
                         struct error *error);

#endif
