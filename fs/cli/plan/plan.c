#include "fs/cli/plan/plan.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "fs/cli/common/output.h"

struct plan_reader plan_reader(const struct cli *cli, struct error *error)
{
    return (struct plan_reader){cli, error, cli_exclusive(cli, "json", "html", error), ""};
}

void plan_require(struct plan_reader *reader, bool holds, const char *option, const char *format,
                  ...)
{
    if (holds || reader->result < 0)
        return;
    char message[sizeof reader->error->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    reader->result = cli_usage(reader->error, "--%s: %s", option, message);
}

const char *plan_text(struct plan_reader *reader, const char *option)
{
    if (cli_has(reader->cli, option))
        return cli_value(reader->cli, option);
    for (const struct cli_option *known = reader->cli->command->options; known->name; known++) {
        const char *mark = strstr(known->help, PLAN_DEFAULT_MARK);
        if (!mark || strcmp(known->name, option) != 0)
            continue;
        mark += strlen(PLAN_DEFAULT_MARK);
        snprintf(reader->initial, sizeof reader->initial, "%.*s", (int)strlen(mark) - 1, mark);
        return reader->initial;
    }
    return NULL;
}

static const char *needed(struct plan_reader *reader, const char *option)
{
    const char *text = plan_text(reader, option);
    plan_require(reader, text != NULL, option, "this option is needed");
    return text ? text : "";
}

static bool parsed(struct plan_reader *reader, const char *option, int result,
                   const struct error *cause)
{
    plan_require(reader, result >= 0, option, "%s", cause->message);
    return result >= 0;
}

uint64_t plan_count(struct plan_reader *reader, const char *option, uint64_t least, uint64_t most)
{
    struct error cause;
    uint64_t count;
    int result = units_parse_count(needed(reader, option), least, most, &count, &cause);
    return parsed(reader, option, result, &cause) ? count : least;
}

double plan_number(struct plan_reader *reader, const char *option, double least, double most)
{
    const char *text = needed(reader, option);
    char *end;
    double number = strtod(text, &end);
    bool good = end != text && *end == '\0' && number >= least && number <= most;
    plan_require(reader, good, option, "'%s' is not a number from %g to %g", text, least, most);
    return good ? number : least;
}

double plan_share(struct plan_reader *reader, const char *option)
{
    struct error cause;
    double share;
    int result = units_parse_share(needed(reader, option), &share, &cause);
    return parsed(reader, option, result, &cause) ? share : 0;
}

static double positive(struct plan_reader *reader, const char *option, double value)
{
    plan_require(reader, value > 0, option, "must be more than 0");
    return value > 0 ? value : 1;
}

double plan_seconds(struct plan_reader *reader, const char *option)
{
    struct error cause;
    double seconds;
    int result = units_parse_seconds(needed(reader, option), &seconds, &cause);
    return parsed(reader, option, result, &cause) ? positive(reader, option, seconds) : 1;
}

double plan_bytes(struct plan_reader *reader, const char *option)
{
    struct error cause;
    uint64_t bytes;
    int result = units_parse_size(needed(reader, option), &bytes, &cause);
    return parsed(reader, option, result, &cause) ? positive(reader, option, (double)bytes) : 1;
}

double plan_rate(struct plan_reader *reader, const char *option)
{
    struct error cause;
    double rate;
    int result = units_parse_rate(needed(reader, option), &rate, &cause);
    return parsed(reader, option, result, &cause) ? positive(reader, option, rate) : 1;
}

size_t plan_choice(struct plan_reader *reader, const char *option, const char *const *names)
{
    const char *text = needed(reader, option);
    AUTO_BUFFER struct buffer list = {0};
    for (size_t i = 0; names[i]; i++) {
        if (strcmp(names[i], text) == 0)
            return i;
        buffer_printf(&list, "%s%s", i ? ", " : "", names[i]);
    }
    plan_require(reader, false, option, "'%s' is not one of %s", text, (char *)list.data);
    return 0;
}

int plan_show(const struct cli *cli, const struct formatter *out, struct error *error)
{
    if (cli_has(cli, "html"))
        return formatter_save_page(out, cli_value(cli, "html"), error);
    if (cli_has(cli, "json"))
        output_json(out->json);
    else
        output_text((char *)out->text.data);
    return 0;
}
