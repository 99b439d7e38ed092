/*
 * Runs tierd for a service: starts it when it is wanted, restarts it, and stops it.
 *
 * tierd makes its own calls to the disk that has its working files, so it hangs if that disk does.
 * It is then killed and left behind, and another takes its place on another disk.
 */
#ifndef TIERFS_SERVICE_SUPERVISOR_H
#define TIERFS_SERVICE_SUPERVISOR_H

#include "backend/base/wire.h"
#include "backend/pool/pool.h"

struct supervisor;

/* The pointers are borrowed. */
struct supervisor_config {
    struct pool *pool;
    struct wire_server *const *server; /* the service's, which is there before tierd starts */
    const char *service_socket;
    const char *tierd_socket;
    bool on_demand; /* for a command: tierd starts at the first request, and does only that */
};

struct supervisor *supervisor_new(const struct supervisor_config *config);
/* For a mount: from now on tierd runs whenever there is a backup, unless it is external. */
void supervisor_begin(struct supervisor *supervisor);
void supervisor_settings_changed(struct supervisor *supervisor);
/* Stops our tierd, and keeps it stopped until the next supervisor_settings_changed(). */
void supervisor_hold(struct supervisor *supervisor);
/* Returns within seconds, with tierd gone or, if a hung disk holds it, killed. Running and later
 * requests fail. */
void supervisor_stop(struct supervisor *supervisor);
/* After supervisor_stop(), with no request running. */
void supervisor_free(struct supervisor *supervisor);

/* As service_ask_tierd(). */
int supervisor_ask(struct supervisor *supervisor, const struct wire_request *request,
                   int64_t timeout_ns, struct error *error);

/* 0, or why tierd is not running now although it should be. */
int supervisor_trouble(struct supervisor *supervisor, struct error *error);

#endif
