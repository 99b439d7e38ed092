#include "fs/service/judge.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/text.h"

static const char *const severity_names[] = {"critical", "warning", "notice"};

json_t *judge_add(struct judge *judge, enum severity severity, const char *kind, const char *format,
                  ...)
{
    AUTO(free) char *message = NULL;
    va_list arguments;
    va_start(arguments, format);
    REQUIRE(vasprintf(&message, format, arguments) >= 0);
    va_end(arguments);
    /* A cause that is quoted may end in a question. */
    char *doubled = strstr(message, "?.");
    if (doubled && (!doubled[2] || doubled[2] == ' '))
        memmove(doubled + 1, doubled + 2, strlen(doubled + 1));
    json_t *problem = json_pack("{s:s, s:s, s:o}", "kind", kind, "severity",
                                severity_names[severity], "message", text_json(message));
    wire_append(judge->found[severity], problem);
    return problem;
}

void judge_advise(struct judge *judge, json_t *problem, const char *verb, const char *rest)
{
    AUTO(free) char *command = memory_format("tierfs %s %s%s", verb, judge->pool, rest);
    wire_put(problem, "command", text_json(command));
}

void judge_advise_replacing(struct judge *judge, json_t *problem, int64_t id, const char *path)
{
    AUTO(free) char *rest = memory_format(" %" PRId64 " NEW-DISK", id);
    judge_advise(judge, problem, "disk replace", rest);
    wire_put(problem, "disk_path", text_json(path));
    wire_put(problem, "disk_id", json_integer(id));
}
