#include "backend/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "backend/base/log.h"

static void compose(struct error *error, const char *cause, const char *format, va_list arguments)
{
    char text[sizeof error->message];
    if (vsnprintf(text, sizeof text, format, arguments) < 0)
        text[0] = '\0';
    size_t used = strlen(text);
    if (cause && snprintf(text + used, sizeof text - used, ": %s", cause) < 0)
        text[used] = '\0';
    for (char *at = text; *at; at++)
        if ((unsigned char)*at < ' ' || *at == 0x7f)
            *at = '?';
    memcpy(error->message, text, strlen(text) + 1);
}

void error_format(struct error *error, int code, const char *format, ...)
{
    if (!error)
        return;
    va_list arguments;
    va_start(arguments, format);
    compose(error, NULL, format, arguments);
    va_end(arguments);
    error->code = code;
}

void error_format_system(struct error *error, int code, const char *format, ...)
{
    if (!error)
        return;
    char words[128];
    va_list arguments;
    va_start(arguments, format);
    compose(error, strerror_r(-code, words, sizeof words), format, arguments);
    va_end(arguments);
    error->code = code;
}

void error_prefix(struct error *error, const char *format, ...)
{
    if (!error)
        return;
    va_list arguments;
    va_start(arguments, format);
    compose(error, error->message, format, arguments);
    va_end(arguments);
}

void error_broken(const char *file, int line, const char *condition)
{
    log_error("%s:%d: stopping, because this does not hold: %s", file, line, condition);
    abort();
}
