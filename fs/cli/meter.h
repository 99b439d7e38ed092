/*
 * Progress for a long command: one line on standard error, with the rate and the time left, if
 * that is a terminal, and nothing otherwise.
 *
 * While a meter exists, SIGINT, SIGTERM and SIGHUP make its progress say stop, so that the work
 * ends in good order with -ECANCELED. A second signal ends the process. Start it before any thread
 * that does not come from thread_start().
 */
#ifndef TIERFS_CLI_METER_H
#define TIERFS_CLI_METER_H

#include "backend/base/progress.h"

struct meter;

struct meter *meter_start(void);
/* Erases the line. */
void meter_stop(struct meter *meter);
DEFINE_AUTO(meter_stop)

const struct progress *meter_progress(struct meter *meter);
/* Erases the line until the next report, so that something else can be printed. */
void meter_clear(struct meter *meter);

#endif
