#include "backend/base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <syslog.h>

/* Where a process logs belongs to the process, as its standard error does. */
static atomic_bool use_syslog;
static atomic_int line_sharers;

static void emit(int priority, const char *label, const char *format, va_list arguments)
{
    char text[sizeof((struct error *)NULL)->message];
    if (vsnprintf(text, sizeof text, format, arguments) < 0)
        return;
    struct error line;
    error_format(&line, 0, "%s", text);
    if (use_syslog)
        syslog(priority, "%s", line.message);
    else
        (void)fprintf(stderr, "%s%s: %s%s\n", line_sharers > 0 ? "\r\033[K" : "",
                      program_invocation_short_name, label, line.message);
}

#define DEFINE_LEVEL(name, priority, label)                                                        \
    void name(const char *format, ...)                                                             \
    {                                                                                              \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        emit(priority, label, format, arguments);                                                  \
        va_end(arguments);                                                                         \
    }

DEFINE_LEVEL(log_error, LOG_ERR, "")
DEFINE_LEVEL(log_warning, LOG_WARNING, "warning: ")
DEFINE_LEVEL(log_info, LOG_INFO, "")

void log_to_syslog(void)
{
    openlog(program_invocation_short_name, LOG_PID, LOG_DAEMON);
    use_syslog = true;
}

void log_share_line(bool shared)
{
    line_sharers += shared ? 1 : -1;
}

bool log_goes_to_syslog(void)
{
    return use_syslog;
}
