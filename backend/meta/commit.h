/* The commit's state machine. commit.c opens with its states, and what each leaves behind. */
#ifndef TIERFS_META_COMMIT_H
#define TIERFS_META_COMMIT_H

#include "backend/base/thread.h"
#include "backend/meta/meta.h"
#include "backend/pool/disk/label.h"

enum commit_state {
    /* A commit ends in one of these four. */
    COMMIT_DONE,
    COMMIT_WAITING_FOR_ROOM,
    COMMIT_WAITING_FOR_DISK,
    COMMIT_FAILED,
    /* With the owner's lock held. */
    COMMIT_PREPARE,
    /* Without it. */
    COMMIT_FIND_MIRROR,
    COMMIT_SYNC_DATA,
    COMMIT_WRITE_LOG,
    COMMIT_FINISH,
};

/* Whoever shares the database among threads. Both calls are made in COMMIT_PREPARE. */
struct commit_owner {
    struct mutex *lock;
    /* Brings the tables up to date with what the owner caches. It may change the commit's kind. */
    int (*write_back)(void *context);
    /* The database is exactly what this round will store. Later changes are for the next. */
    void (*prepared)(void *context);
    void *context;
};

/* One commit, from its first state to its last. */
struct commit_machine {
    struct meta *meta;
    const struct commit_owner *owner; /* NULL while only one thread has the database */
    enum commit_kind kind;
    /* Starts as COMMIT_PREPARE; or as COMMIT_FIND_MIRROR, if a disk is being waited for. */
    enum commit_state state;
    unsigned rounds;    /* how often it has been prepared */
    struct error cause; /* why it ended in any state but COMMIT_DONE */
};

/*
 * Runs a commit to its end, and returns that state. One runs at a time, and none after one has
 * failed. The owner's lock is held on entry and on return, and let go outside COMMIT_PREPARE.
 * After COMMIT_DONE, all that was changed before the call is durable (invariant 1).
 */
enum commit_state commit_run(struct commit_machine *commit);

/* Does the work of one state, and moves to the next. The caller sees to the lock. */
void commit_step(struct commit_machine *commit);

#endif
