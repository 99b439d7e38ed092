/* The process's log: standard error, or syslog once in the background. Safe from any thread. */
#ifndef TIERFS_BASE_LOG_H
#define TIERFS_BASE_LOG_H

#include <stdbool.h>

#include "backend/base/error.h"

void log_error(const char *format, ...) PRINTF_LIKE(1);
void log_warning(const char *format, ...) PRINTF_LIKE(1);
void log_info(const char *format, ...) PRINTF_LIKE(1);

/* Sends all later lines to syslog. */
void log_to_syslog(void);
bool log_goes_to_syslog(void);
/* From a call with true until one with false, each line first erases a line of progress. */
void log_share_line(bool shared);

#endif
