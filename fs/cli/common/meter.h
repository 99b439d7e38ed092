/*
 * Progress for a long command: one line on standard error, with the rate and the time left, if
 * that is a terminal, and nothing otherwise. A step that reports no amounts shows how long it has
 * taken. Only one meter may have a step at a time, and none lasts across a fork or a prompt.
 */
#ifndef TIERFS_CLI_COMMON_METER_H
#define TIERFS_CLI_COMMON_METER_H

#include "backend/base/progress.h"

struct meter;

/* For work that may be killed at any moment. `step`, unless NULL, shows until the first report. */
struct meter *meter_watch(const char *step);
/*
 * From now on SIGINT, SIGTERM and SIGHUP make the progress say stop, so that the work ends in good
 * order with -ECANCELED. A second signal ends the process. Call it before there is any thread that
 * does not come from thread_start().
 */
void meter_catch_signals(struct meter *meter);
/* Both of those, with no step. */
struct meter *meter_start(void);
/* Erases the line. */
void meter_stop(struct meter *meter);
DEFINE_AUTO(meter_stop)
/* Shows a step to the end of the scope. */
#define METER_SHOWING(step) AUTO(meter_stop) __attribute__((unused)) void *shown = meter_watch(step)

const struct progress *meter_progress(struct meter *meter);
/* Erases the line and holds it back until meter_resume(), so that something else can be printed. */
void meter_pause(struct meter *meter);
void meter_resume(struct meter *meter);

#endif
