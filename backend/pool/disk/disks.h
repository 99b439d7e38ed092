/*
 * The disks of a pool: which there are, and which of them work.
 *
 * This is the lowest of the parts that the pool's lock covers. The map, the allocator, the history
 * and the writer each point to it, and it knows none of them. Unless a comment says otherwise,
 * every call needs that lock held, and touches only memory.
 */
#ifndef TIERFS_POOL_DISK_DISKS_H
#define TIERFS_POOL_DISK_DISKS_H

#include "backend/base/map.h"
#include "backend/base/settings.h"
#include "backend/pool/disk/probe.h"
#include "backend/pool/disk/watchers.h"

/* What a disk's filesystem last said, and what the pool had on the disk at that moment. */
struct disk_measurement {
    uint64_t free_bytes;
    uint64_t free_inodes; /* UINT64_MAX if it sets no limit */
    uint64_t used_bytes;
    size_t shards;
    uint64_t metadata_bytes;
    uint64_t inexact_bytes; /* taken or freed since the filesystem's figures were last exact */
};

/* A disk joins or leaves in memory first, then in a prepared commit, and then durably. */
enum disk_membership {
    DISK_STAYING,
    DISK_JOINING, /* it gets no mirror until the database and the labels name it */
    DISK_JOIN_PREPARED,
    DISK_LEAVING,        /* it gets no more labels */
    DISK_LEAVE_PREPARED, /* its folder is wiped once that commit is durable */
};

/* Lives until the pool closes, even once forgotten, so a pointer to it outlasts the lock. */
struct disk {
    struct disk_info info;
    uint64_t serial;
    uint64_t folder_inode;
    struct drive *drive;        /* NULL while offline; use disk_drive() */
    struct drive *failed_drive; /* the last one; it has the disk's lock until its calls return */
    struct drive *hung_probe;   /* the last look at its path, if that did not return */
    bool member;                /* the database knows it */
    enum disk_membership membership;
    bool abandoned; /* forgotten with shards on it, so its folder stays */
    bool has_workspace;
    bool had_mirror; /* at some time since the last commit */
    bool dirty;      /* `info` is to be stored */
    bool sweep_put_off;
    size_t locality; /* leading parts of its location that it shares with this host */
    /* These three are on the monotonic clock. */
    int64_t went_ns; /* info.missing_since_ns */
    int64_t came_ns;
    int64_t retry_ns;
    unsigned faults;

    struct epoch label_epoch; /* these two as they were found when it came online */
    uint64_t label_commit;
    bool label_capped; /* it may name no commit after `label_cap`; see history/vouch.h */
    uint64_t label_cap;
    bool label_due;
    bool witness_due;

    struct map shards; /* kept by map/: by number, the files wanted or being deleted */
    struct disk_measurement measured; /* kept by space/ */
};

struct disk_set {
    /* The pool's. They never change, and need no lock. */
    struct mutex *lock;
    const uint8_t *pool_id;
    struct settings *settings;
    bool read_only;

    _Atomic uint64_t topology; /* rises when a choice of disks may be out of date; needs no lock */
    struct watchers watchers;

    struct disk **all; /* only grows, but may move while the lock is dropped */
    size_t count;
    uint32_t last_id;
    bool copied; /* from disks that are still at the paths on record */
    int64_t timeout_ns;
    int64_t measured_ns; /* when their free space was; 0 to have that done again */
    uint64_t workspaces_lost;
};

/* Drops a lock for the length of one statement. */
#define UNLOCKED(lock, ...)                                                                        \
    do {                                                                                           \
        mutex_unlock(lock);                                                                        \
        __VA_ARGS__;                                                                               \
        mutex_lock(lock);                                                                          \
    } while (0)

/* These two are called without the lock. */
void disks_init(struct disk_set *disks, struct mutex *lock, const uint8_t *pool_id,
                struct settings *settings, bool read_only);
/* Waits. Unlocks every disk, unless it hangs. With `wipe`, removes their folders first. */
void disks_close(struct disk_set *disks, bool wipe);

/* The member with that id, or NULL. */
struct disk *disks_find(const struct disk_set *disks, uint32_t id);
/* Likewise, but whether or not the database knows it. */
struct disk *disks_find_labelled(const struct disk_set *disks, uint32_t id, uint64_t serial);
struct disk *disks_with_drive(const struct disk_set *disks, const struct drive *drive);

/* The disk's drive if it works, else NULL. It stays valid only under the lock, unless retained. */
static inline struct drive *disk_drive(const struct disk *disk)
{
    return disk && disk->drive && !drive_failure(disk->drive) ? disk->drive : NULL;
}

bool disk_is_writable(const struct disk *disk);
bool disk_takes_data(const struct disk *disk);
bool disks_all_online(const struct disk_set *disks);
bool disks_is_last_mirror(const struct disk_set *disks, const struct disk *disk);

/* Offline, and not yet a member. */
struct disk *disks_append(struct disk_set *disks, uint32_t id, uint64_t serial);
/* Brings a disk online with the drive of a probe, which it takes. */
void disks_attach(struct disk_set *disks, struct disk *disk, struct probe *probe);
/* Whether a disk that is to join is, or lies in or around, one at `other`. Needs no lock. */
int disks_check_apart(const struct probe_result *found, const char *other, struct error *error);
/* Gives a disk that was claimed its id, and brings it online. It is not yet a member. */
struct disk *disks_admit(struct disk_set *disks, struct probe *probe);

void disk_set_trouble(struct disk *disk, const char *trouble);
void disks_apply_settings(struct disk_set *disks);

#endif
