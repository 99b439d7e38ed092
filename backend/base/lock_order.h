/*
 * Every mutex, in the order in which they are taken. A thread may take a mutex only if it comes
 * later in this table than all that the thread holds, so no threads can wait for each other in a
 * ring. Test builds (-DTIERFS_CHECK_LOCKS) stop the process at the first breach, whether or not it
 * would have deadlocked that time.
 *
 * The order follows the layers from the top down, except where a lower layer calls back.
 */
#ifndef TIERFS_BASE_LOCK_ORDER_H
#define TIERFS_BASE_LOCK_ORDER_H

enum lock_rank {
    RANK_TEST, /* a test's own */

    /* fs/fuse and fs/service */
    RANK_BACKUP_FOLLOWER,  /* a mounted backup's search for newer generations */
    RANK_FUSE_LOOP,        /* the threads that take the kernel's requests */
    RANK_MAPPABLE_FILES,   /* the open files that may be mapped */
    RANK_SETTINGS_CHANGE,  /* one change of settings at a time */
    RANK_SUPERVISOR_CHILD, /* held for as long as a tierd runs */
    RANK_SUPERVISOR,
    RANK_BACKUP_SERVICE, /* tierd's last report */
    RANK_FINDINGS,       /* held while they are stored in the volume */

    /* tierd */
    RANK_TIERD_CONFIGURE, /* held while the publisher is opened anew */
    RANK_TIERD_REPORT,    /* keeps reports in order */
    RANK_TIERD,
    RANK_PUBLISHER,
    RANK_INDEX_CACHE,

    /* A writer that finds no space calls up into upkeep, to compact. */
    RANK_VOLUME_RECLAIM,

    /* backend/upkeep */
    RANK_UPKEEP_REWRITE, /* one job rewrites segments at a time */
    RANK_REPAIR_PASS,

    /* backend/restore */
    RANK_RESTORE,
    RANK_RESTORE_QUEUE,
    RANK_BROWSER,
    RANK_READER_REFRESH, /* held while a newer index is fetched */
    RANK_READER,
    RANK_THAW,

    /* backend/volume and backend/meta */
    RANK_VOLUME,       /* all SQL; never held across a sync, or I/O on file data */
    RANK_STORE_COMMIT, /* all writing to the mirrors */
    RANK_STORE,        /* the pages in memory */
    RANK_SPILL,

    /* backend/pool */
    RANK_POOL_LABELS, /* held while disks join and labels are written */
    RANK_POOL,        /* the disks, the map and the history; let go for every wait on a disk */
    RANK_READAHEAD,
    RANK_AIO,
    RANK_DRIVE, /* one disk's queue */
    RANK_DISK_FILES,
    RANK_POOL_WATCH, /* held while the layers above are told of a change */

    /* The pool wakes these three with any of its locks held, so they call nothing of it. */
    RANK_EVENTS,
    RANK_UPKEEP,
    RANK_COMMIT_WAKE,

    /* These only guard a few figures, or a list of free buffers. */
    RANK_SAFETY,
    RANK_ADAPTIVE,
    RANK_COMPACTOR,
    RANK_HEAT,
    RANK_BUFFER_POOL,

    /* backend/archive and backend/object */
    RANK_PACKER,
    RANK_LOCATOR,
    RANK_ARCHIVE,
    RANK_ARCHIVE_CACHE,
    RANK_WATCHDOG,
    RANK_S3_CLIENT,
    RANK_HTTP,
    RANK_TRAFFIC,

    /* backend/base, and the reports of progress that any layer may make */
    RANK_WORKERS,
    RANK_METER,
    RANK_WIRE_NEWS,
    RANK_SETTINGS,

    RANK_TEST_SEAM, /* in a test's stand-in for an I/O call; stays last */
};

#endif
