#include "backend/base/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/memory.h"

#define DAY_SECONDS 86400.0L
/* The last second whose nanoseconds fit in 63 bits, in the year 2262. */
#define SECONDS_MAX (INT64_MAX / SECOND_NS - 1)

struct unit {
    const char *names; /* each followed by a space */
    long double scale;
};

static const struct unit size_units[] = {
    {"b byte bytes ", 1}, {"kb ", 1e3L},  {"k kib ", 0x1p10L}, {"mb ", 1e6L},
    {"m mib ", 0x1p20L},  {"gb ", 1e9L},  {"g gib ", 0x1p30L}, {"tb ", 1e12L},
    {"t tib ", 0x1p40L},  {"pb ", 1e15L}, {"p pib ", 0x1p50L}, {"eb ", 1e18L},
    {"eib ", 0x1p60L},    {NULL, 0},
};

static const struct unit time_units[] = {
    {"ms ", 1e-3L},
    {"s sec secs second seconds ", 1},
    {"m min mins minute minutes ", 60},
    {"h hr hrs hour hours ", 3600},
    {"d day days ", DAY_SECONDS},
    {"w week weeks ", 7 * DAY_SECONDS},
    {"mo month months ", 365.25L / 12 * DAY_SECONDS},
    {"y yr year years ", 365.25L * DAY_SECONDS},
    {NULL, 0},
};

static const char *skip_spaces(const char *at)
{
    while (isspace((unsigned char)*at))
        at++;
    return at;
}

/* Takes a decimal number. Signs, "inf", "nan" and hexadecimal, which strtold() allows, are not. */
static bool take_number(const char **at, long double *number)
{
    const char *start = skip_spaces(*at);
    if (!isdigit((unsigned char)*start) && *start != '.')
        return false;
    char *end;
    *number = strtold(start, &end);
    size_t length = end - start;
    *at = skip_spaces(end);
    return length > 0 && strspn(start, "0123456789.eE+-") >= length && isfinite(*number);
}

static bool take_unit(const char **at, const struct unit *units, long double *scale)
{
    size_t length = 0;
    while (isalpha((unsigned char)(*at)[length]))
        length++;
    for (const struct unit *unit = units; unit->names; unit++) {
        for (const char *name = unit->names; *name; name = strchr(name, ' ') + 1) {
            if (strncasecmp(name, *at, length) == 0 && name[length] == ' ') {
                *at = skip_spaces(*at + length);
                *scale = unit->scale;
                return true;
            }
        }
    }
    return false;
}

int units_parse_size(const char *text, uint64_t *bytes, struct error *error)
{
    const char *at = text;
    long double number;
    long double scale = 1;
    if (!take_number(&at, &number) || (*at && !take_unit(&at, size_units, &scale)) || *at ||
        (scale == 1 && number != floorl(number)))
        return error_set(error, -EINVAL, "'%s' is not a size, such as 4096, 64MiB or 500GB", text);
    if (roundl(number * scale) >= 0x1p63L)
        return error_set(error, -EINVAL, "the size '%s' is too large", text);
    *bytes = (uint64_t)roundl(number * scale);
    return 0;
}

/* Cuts `ending` off `text` if it is there. */
static bool cut_ending(char *text, const char *ending)
{
    size_t length = strlen(text);
    if (length <= strlen(ending) || strcmp(text + length - strlen(ending), ending) != 0)
        return false;
    text[length - strlen(ending)] = '\0';
    return true;
}

int units_parse_rate(const char *text, double *rate, struct error *error)
{
    AUTO(free) char *amount = memory_string(text);
    bool in_bits = cut_ending(amount, "bps");
    if (!in_bits) {
        cut_ending(amount, "/s");
        in_bits = cut_ending(amount, "bit");
    }
    AUTO(free) char *size = memory_format("%s%s", amount, in_bits ? "B" : "");
    uint64_t count;
    /* Taken for bytes, "Mb" would be eight times what a line of that speed carries. */
    if (cut_ending(amount, "Kb") || cut_ending(amount, "Mb") || cut_ending(amount, "Gb") ||
        units_parse_size(size, &count, NULL) < 0)
        return error_set(error, -EINVAL, "'%s' is not a rate, such as 20MB/s or 100Mbps", text);
    *rate = (double)count / (in_bits ? 8 : 1);
    return 0;
}

static int parse_span(const char *text, long double *seconds, struct error *error)
{
    const char *at = text;
    *seconds = 0;
    do {
        long double number;
        long double scale = 0;
        /* A capital M could as well mean months. */
        if (!take_number(&at, &number) || (at[0] == 'M' && !isalpha((unsigned char)at[1])) ||
            !((number == 0 && !*at) || take_unit(&at, time_units, &scale)))
            return error_set(error, -EINVAL,
                             "'%s' is not a duration, such as 30s, 5m, 12h, 7d or 3y", text);
        *seconds += number * scale;
    } while (*at);
    return 0;
}

int units_parse_seconds(const char *text, double *seconds, struct error *error)
{
    long double span;
    TRY(parse_span(text, &span, error));
    if (span > 1e100L)
        return error_set(error, -EINVAL, "the duration '%s' is too long", text);
    *seconds = (double)span;
    return 0;
}

int units_parse_duration(const char *text, int64_t *duration_ns, struct error *error)
{
    long double span;
    TRY(parse_span(text, &span, error));
    /* Leaves room to add the duration to the present time. */
    if (span > 200 * 365.25L * DAY_SECONDS)
        return error_set(error, -EINVAL, "the duration '%s' is longer than 200 years", text);
    *duration_ns = llroundl(span * SECOND_NS);
    return 0;
}

int units_parse_share(const char *text, double *share, struct error *error)
{
    const char *at = text;
    long double number = 0;
    bool valid = take_number(&at, &number);
    if (*at == '%') {
        number /= 100;
        at = skip_spaces(at + 1);
    }
    if (!valid || *at || number > 1)
        return error_set(error, -EINVAL, "'%s' is not a share from 0%% to 100%%, such as 5%%",
                         text);
    *share = (double)number;
    return 0;
}

int units_parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
                      struct error *error)
{
    const char *start = skip_spaces(text);
    char *end;
    errno = 0;
    uint64_t number = strtoull(start, &end, 10);
    if (!isdigit((unsigned char)*start) || errno || *skip_spaces(end) || number < least ||
        number > most)
        return error_set(error, -EINVAL, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64,
                         text, least, most);
    *count = number;
    return 0;
}

static const char *take_fraction(const char *at, int64_t *fraction_ns)
{
    *fraction_ns = 0;
    if (*at != '.' || !isdigit((unsigned char)at[1]))
        return at;
    at++;
    for (int64_t place = SECOND_NS / 10; isdigit((unsigned char)*at); at++, place /= 10)
        *fraction_ns += (*at - '0') * place;
    return at;
}

/* False for a day that the calendar lacks, or a local time that the clocks skipped. */
static bool to_seconds(struct tm typed, const char *zone, int64_t *seconds)
{
    struct tm normal = typed;
    struct tm offset = {0};
    if (!*zone) {
        normal.tm_isdst = -1;
        *seconds = mktime(&normal);
    } else {
        bool utc = strcasecmp(zone, "utc") == 0 || strcasecmp(zone, "z") == 0;
        const char *end = utc ? "" : strptime(zone, "%z", &offset);
        if (!end || *skip_spaces(end))
            return false;
        *seconds = timegm(&normal) - offset.tm_gmtoff;
    }
    return normal.tm_mday == typed.tm_mday && normal.tm_hour == typed.tm_hour;
}

static bool parse_date(const char *text, int64_t *seconds, int64_t *fraction_ns)
{
    struct tm typed = {0};
    const char *at = strptime(text, "%Y-%m-%d", &typed);
    if (at && *at && strchr("Tt ", *at) && isdigit((unsigned char)at[1])) {
        at = strptime(at + 1, "%H:%M", &typed);
        if (at && *at == ':' && (at = strptime(at + 1, "%S", &typed)))
            at = take_fraction(at, fraction_ns);
    }
    return at && to_seconds(typed, skip_spaces(at), seconds);
}

int units_parse_time(const char *text, int64_t *time_ns, struct error *error)
{
    const char *start = skip_spaces(text);
    size_t length = strlen(start);
    int64_t seconds = -1;
    int64_t fraction_ns = 0;
    if (strcmp(start, "now") == 0) {
        *time_ns = clock_now_ns();
        return 0;
    }
    if (length > 3 && strcmp(start + length - 3, "ago") == 0) {
        AUTO(free) char *span = memory_format("%.*s", (int)length - 3, start);
        int64_t span_ns;
        if (units_parse_duration(span, &span_ns, NULL) == 0) {
            *time_ns = clock_now_ns() - span_ns;
            return 0;
        }
    } else if (start[0] == '@' && isdigit((unsigned char)start[1])) {
        char *end;
        seconds = strtoll(start + 1, &end, 10);
        if (*skip_spaces(take_fraction(end, &fraction_ns)))
            seconds = -1;
    } else if (!parse_date(start, &seconds, &fraction_ns)) {
        seconds = -1;
    }
    if (seconds < 0 || seconds > SECONDS_MAX)
        return error_set(error, -EINVAL, "'%s' is not a time, such as 2026-03-01 14:30 or 2h ago",
                         text);
    *time_ns = seconds * SECOND_NS + fraction_ns;
    return 0;
}

#define TEXT_OF(...)                                                                               \
    ({                                                                                             \
        struct units_text text_;                                                                   \
        REQUIRE(snprintf(text_.text, sizeof text_.text, __VA_ARGS__) > 0);                         \
        text_;                                                                                     \
    })

struct units_text units_size(uint64_t bytes)
{
    if (bytes < KIB)
        return TEXT_OF("%u B", (unsigned)bytes);
    const char *prefix = "KMGTPE";
    double value = (double)bytes / 1024;
    for (; value >= 1023.5; prefix++)
        value /= 1024;
    return TEXT_OF("%.*f %ciB", value < 99.95 ? 1 : 0, value, *prefix);
}

struct units_text units_duration(int64_t duration_ns)
{
    static const struct {
        int64_t ns;
        char letter;
    } steps[] = {{365 * DAY_NS + 6 * HOUR_NS, 'y'},
                 {DAY_NS, 'd'},
                 {HOUR_NS, 'h'},
                 {MINUTE_NS, 'm'},
                 {SECOND_NS, 's'}};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        int whole = (int)MIN(duration_ns / steps[i].ns, INT32_MAX);
        if (duration_ns < steps[i].ns)
            continue;
        int rest = i + 1 < COUNT_OF(steps) ? (int)(duration_ns % steps[i].ns / steps[i + 1].ns) : 0;
        if (rest == 0)
            return TEXT_OF("%d%c", whole, steps[i].letter);
        return TEXT_OF("%d%c%d%c", whole, steps[i].letter, rest, steps[i + 1].letter);
    }
    if (duration_ns < MILLISECOND_NS)
        return TEXT_OF("0s");
    return TEXT_OF("%dms", (int)(duration_ns / MILLISECOND_NS));
}

struct units_text units_time(int64_t time_ns)
{
    struct units_text result;
    struct tm parts;
    time_t seconds = time_ns / SECOND_NS - (time_ns % SECOND_NS < 0);
    REQUIRE(gmtime_r(&seconds, &parts));
    REQUIRE(strftime(result.text, sizeof result.text, "%Y-%m-%dT%H:%M:%SZ", &parts) > 0);
    return result;
}
