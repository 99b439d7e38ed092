/* The running tierd: its settings, whose turn it is to work, and what it reports. */
#ifndef TIERFS_TIERD_DAEMON_H
#define TIERFS_TIERD_DAEMON_H

#include "tierd/prune.h"

enum daemon_connection {
    DAEMON_WORK,
    DAEMON_SETTINGS,
    DAEMON_CHANGES,
    DAEMON_COUNTERS,
    DAEMON_CONNECTIONS,
};

struct daemon {
    struct wire_client *connections[DAEMON_CONNECTIONS];
    char *socket; /* its own */
    bool quiet;
    _Atomic bool stopping;
    struct mutex configuring; /* taken before `lock` */

    struct mutex reporting; /* taken before `lock`; keeps reports in order */
    json_t *report;         /* the last that was sent */

    struct mutex lock; /* for the rest */
    pthread_cond_t changed;
    struct settings *settings;
    struct publisher *publisher; /* NULL if it could not be opened */
    bool publisher_is_stale;
    bool busy;

    bool read_only;
    bool full;              /* the last push found no room */
    bool pruned_since_push; /* on request, and nothing more can be freed */
    uint64_t view;          /* the last that was pushed, or 0 if a push is due */
    int64_t pushed_ns;      /* monotonic: when that push began */
    int64_t dirty_ns;       /* monotonic: since when the pool has differed from it, or 0 */
    int64_t pruned_ns;      /* monotonic, and so perhaps negative; 0 if unknown */
    /* Of the work in hand. */
    const char *activity;
    char step[32];
    uint64_t done_bytes;
    uint64_t total_bytes;

    /* These belong to the thread whose turn it is. */
    const struct progress *caller;
    struct progress progress;
    int64_t reported_ns;
    struct commit newest; /* all zero if unknown */
    bool fenced;
    struct error push_error;
    int64_t push_error_ns;
    struct error prune_error;
    uint64_t lost_blobs;
    uint64_t unreadable_generations;
    bool inspected;     /* the store's objects have all been listed since it was chosen */
    bool beyond_repair; /* the last repair did all that it could, and the head still lacks data */
    struct object_counters earlier; /* of the publishers that were closed */
};

/* With `quiet`, failures are not logged, since the one who asked will print them. */
int daemon_open(const char *socket, bool quiet, struct daemon **daemon, struct error *error);
/* From any thread: makes all work end soon. */
void daemon_stop(struct daemon *daemon);
void daemon_close(struct daemon *daemon);
DEFINE_AUTO(daemon_close)

/* Takes in the pool's present settings, over a connection that the calling thread may use. */
int daemon_configure(struct daemon *daemon, struct wire_client *rpc, struct error *error);

/*
 * Each of these waits its turn, from any thread, passing on the progress of the work before it.
 * `caller` is NULL for scheduled work.
 */
int daemon_push(struct daemon *daemon, const struct progress *caller, struct commit *newest,
                struct error *error);
int daemon_prune(struct daemon *daemon, const struct progress *caller,
                 const struct prune_options *options, struct prune_totals *totals,
                 struct error *error);
/* Unless `act`, it only finds out whether the pool is fenced. */
int daemon_take_over(struct daemon *daemon, const struct progress *caller, bool act, bool *fenced,
                     struct error *error);
int daemon_change_passphrase(struct daemon *daemon, const struct progress *caller,
                             const char *passphrase, struct error *error);

/* Does not wait its turn. */
int daemon_fetch(struct daemon *daemon, uint64_t view, const struct catalog_piece *range,
                 struct buffer *data, struct error *error);

#endif
