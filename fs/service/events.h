/* Runs `event.program` when a problem of the pool's status begins or ends. */
#ifndef TIERFS_SERVICE_EVENTS_H
#define TIERFS_SERVICE_EVENTS_H

#include "fs/service/service.h"

struct events;

struct events *events_new(struct service *service);
/* Starts watching. While no program is set, that costs nothing. */
int events_begin(struct events *events, struct error *error);
/* After a change of settings. */
void events_wake(struct events *events);
/* Kills a program that is still running. */
void events_free(struct events *events);

/* Refuses what cannot be run, and what another user could rewrite. */
int events_check_program(const char *path, struct error *error);

#endif
