#include "backend/model/live/scheme.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* Takes a number with spaces around it. One too great for any scheme is clamped, not wrapped. */
static bool take_number(const char **text, uint32_t *number)
{
    const char *at = *text + strspn(*text, " ");
    size_t digits = strspn(at, "0123456789");

    *number = 0;
    for (size_t i = 0; i < digits; i++)
        *number = MIN(*number * 10 + (uint32_t)(at[i] - '0'), SCHEME_WIDTH_MAX + 1U);
    *text = at + digits + strspn(at + digits, " ");
    return digits > 0;
}

int scheme_parse(const char *text, struct scheme *scheme, struct error *error)
{
    const char *at = text;
    struct scheme parsed;

    if (!take_number(&at, &parsed.data) || *at++ != '+' || !take_number(&at, &parsed.parity) || *at)
        return error_set(error, -EINVAL,
                         "'%s' is not a scheme: write data shards + parity shards, as in 6+3",
                         text);
    if (parsed.data == 0 || parsed.parity == 0)
        return error_set(error, -EINVAL, "scheme '%s' needs at least 1 data and 1 parity shard",
                         text);
    if (scheme_width(parsed) > SCHEME_WIDTH_MAX)
        return error_set(error, -EINVAL, "scheme '%s' has more than %d shards", text,
                         SCHEME_WIDTH_MAX);
    *scheme = parsed;
    return 0;
}

struct units_text scheme_text(struct scheme scheme)
{
    struct units_text result;

    snprintf(result.text, sizeof result.text, "%u+%u", scheme.data, scheme.parity);
    return result;
}

uint32_t scheme_width(struct scheme scheme)
{
    return scheme.data + scheme.parity;
}

double scheme_overhead(struct scheme scheme)
{
    return (double)scheme_width(scheme) / scheme.data;
}

bool scheme_equal(struct scheme scheme, struct scheme other)
{
    return scheme.data == other.data && scheme.parity == other.parity;
}
