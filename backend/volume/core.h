/*
 * What the files of this folder share. From the top down, they are:
 *
 *     volume.c                                          opening and closing
 *     write.c, read.c, names.c, ranges.c, fsync.c ...   files.h
 *     view.c, move.c, rescue.c, import.c, check.c ...   view.h, maintain.h and import.h
 *     commit_thread.c                                   the thread that commits when it is time
 *     space.c                                           finding room for an operation
 *     committer.c, orphan.c                             committing; deleting unlinked inodes
 *     recount.c                                         after a salvage
 *     write_buffer.c, extents.c, node.c, change_log.c   a file's bytes and its row
 *     transaction.c, wakeup.c                           what is waiting to be committed
 *
 * Unless they say otherwise, the private headers assume the volume's lock. It covers all SQL, and
 * is never held across data I/O or a sync. "Unlocks" marks a function that may let go of it for a
 * while, so that no pointer to a node lasts across the call.
 */
#ifndef TIERFS_VOLUME_CORE_H
#define TIERFS_VOLUME_CORE_H

#include <errno.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/queue.h>

#include "backend/base/clock.h"
#include "backend/base/map.h"
#include "backend/base/thread.h"
#include "backend/meta/tables/volume_table.h"
#include "backend/volume/files.h"
#include "backend/volume/maintain.h"
#include "backend/volume/wakeup.h"

/* The rows that long work handles before it lets others have the lock. */
#define STEP_ROWS 256
#define WRITE_BUFFERS_MAX 64
/* The unit in which programs are told of space and holes. Smaller holes are of no use to them. */
#define PAGE_BYTES 4096

struct node;
TAILQ_HEAD(node_list, node);

struct volume_hooks {
    volume_reclaimer *reclaim;
    void *reclaim_context;
    volume_fetcher *fetch;
    void *fetch_context;
    volume_observer *observe;
    void *observe_context;
    volume_classifier *classify;
    void *classify_context;
};

/* transaction.c */
struct transaction {
    enum commit_kind kind;   /* major once it has a change that a user would miss */
    int64_t first_change_ns; /* 0 while it is empty */
    int64_t last_change_ns;
    uint64_t rows_before; /* sql_changes() when it began */
    uint64_t extra_rows;  /* for changes that weigh more than their number of rows */
    bool due_at_once;
};

/* committer.c */
struct committer {
    bool busy;
    pthread_cond_t finished;
    uint64_t begun; /* counts commits */
    uint64_t done;  /* the last that succeeded */
    enum commit_state
        state;          /* in which the last one ended; changes are refused unless it is done */
    struct error cause; /* unless it is done */
};

struct volume {
    /* These need no lock. */
    struct pool *pool;
    struct meta *meta;
    struct sql *sql;
    bool read_only;
    _Atomic uint64_t activity;
    pthread_t commit_thread;
    struct wakeup wakeup;

    struct mutex reclaim_lock; /* lets one writer at a time have the pool compacted */
    _Atomic uint64_t reclaims;

    struct mutex lock; /* for all that follows */
    struct volume_hooks hooks;
    struct volume_counters counters;
    struct volume_counters stored_counters;
    struct transaction transaction;
    struct committer committer;
    uint64_t salvages_seen;

    struct map nodes;
    struct node_list clean; /* the most recently used first */
    struct node_list dirty;
    size_t dirty_count;
    struct node *buffered[WRITE_BUFFERS_MAX]; /* the nodes with a write buffer, the oldest first */
    size_t buffered_count;

    struct map references; /* inode to count */
    bool orphans_waiting;  /* there may be one that nothing refers to */
    uint64_t orphan_after; /* where the search for it goes on */

    bool view_open;
    uint64_t unlogged_view; /* was open when the change log was given up; may be published */
    uint64_t view_wakes;
    pthread_cond_t view_changed;
};

/* With or without the lock. */
static inline void volume_count_activity(struct volume *volume)
{
    atomic_fetch_add_explicit(&volume->activity, 1, memory_order_relaxed);
}

#endif
