#include "fs/cli/common/output.h"

#include <stdarg.h>
#include <stdio.h>

#include "backend/base/text.h"

void output_text(const char *text)
{
    (void)fputs(text, stdout); /* A failure stays with the stream. */
}

void output_line(const char *format, ...)
{
    AUTO(free) char *line = NULL;
    va_list arguments;
    va_start(arguments, format);
    REQUIRE(vasprintf(&line, format, arguments) >= 0);
    va_end(arguments);
    AUTO(free) char *printable = text_printable(line);
    output_text(printable);
    output_text("\n");
}

void output_json(const json_t *value)
{
    AUTO(free) char *text = json_dumps(value, JSON_INDENT(2) | JSON_REAL_PRECISION(15));
    REQUIRE(text);
    output_text(text);
    output_text("\n");
}
