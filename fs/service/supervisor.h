/* Runs tierd for a service: starts it when it is wanted, restarts it, and stops it. */
#ifndef TIERFS_SERVICE_SUPERVISOR_H
#define TIERFS_SERVICE_SUPERVISOR_H

#include "backend/base/settings.h"
#include "backend/base/wire.h"

struct supervisor;

/* The pointers are borrowed. */
struct supervisor_config {
    struct settings *settings;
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
/* Returns within about two seconds, with tierd gone. Running and later requests fail. */
void supervisor_stop(struct supervisor *supervisor);
/* After supervisor_stop(), with no request running. */
void supervisor_free(struct supervisor *supervisor);

/* As service_ask_tierd(). */
int supervisor_ask(struct supervisor *supervisor, const struct wire_request *request,
                   int64_t timeout_ns, struct error *error);

/* 0, or why tierd is not running now although it should be. */
int supervisor_trouble(struct supervisor *supervisor, struct error *error);

#endif
