#include "backend/base/text.h"

#include <ctype.h>
#include <string.h>

#include "backend/base/bytes.h"

#define WORD_MAX 64

/* The length of the well-formed UTF-8 character at `at`, or 0. */
static size_t character_length(const uint8_t *at)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    if (*at < 0x80)
        return 1;
    if (*at < 0xc0 || *at >= 0xf8)
        return 0;
    size_t length = *at < 0xe0 ? 2 : *at < 0xf0 ? 3 : 4;
    uint32_t point = *at & (0x7f >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (at[i] & 0x3f);
    }
    bool surrogate = point >= 0xd800 && point <= 0xdfff;
    return point < least[length] || point > 0x10ffff || surrogate ? 0 : length;
}

static bool is_control(const uint8_t *at)
{
    return *at < ' ' || *at == 0x7f || (at[0] == 0xc2 && at[1] < 0xa0);
}

static char *escape(const char *bytes, bool controls, const char *also)
{
    struct buffer text = {0};
    for (const uint8_t *at = (const uint8_t *)bytes; *at;) {
        size_t length = character_length(at);
        if (length == 0 || (controls && is_control(at)) || strchr(also, *at)) {
            buffer_printf(&text, "\\x%02x", *at++);
        } else {
            buffer_put(&text, at, length);
            at += length;
        }
    }
    buffer_put_u8(&text, 0);
    return (char *)text.data;
}

char *text_valid(const char *bytes)
{
    return escape(bytes, false, "");
}

char *text_printable(const char *bytes)
{
    return escape(bytes, true, "");
}

char *text_shell_word(const char *bytes)
{
    const char *at = bytes;
    while (*at && (isalnum((unsigned char)*at) || strchr("/._-+:=@,%", *at)))
        at++;
    if (*bytes && !*at)
        return memory_string(bytes);
    AUTO(free) char *escaped = escape(bytes, true, "'\\");
    return memory_format("%s'%s'", strcmp(escaped, bytes) == 0 ? "" : "$", escaped);
}

json_t *text_json(const char *bytes)
{
    if (!bytes)
        return json_null();
    AUTO(free) char *valid = text_valid(bytes);
    return json_string(valid);
}

json_t *text_pack(const char *bytes)
{
    json_t *plain = json_string(bytes);
    if (plain)
        return plain;
    size_t length = strlen(bytes);
    AUTO(free) char *digits = memory_zeroed(length + 1, 2);
    bytes_to_hex(digits, bytes, length);
    return json_pack("{s:s}", "hex", digits);
}

char *text_unpack(const json_t *value)
{
    if (json_is_string(value))
        return memory_string(json_string_value(value));
    const char *digits = json_string_value(json_object_get(value, "hex"));
    if (!digits)
        return NULL;
    size_t length = strlen(digits) / 2;
    AUTO(free) char *bytes = memory_zeroed(length + 1, 1);
    return bytes_from_hex(bytes, length, digits) ? TAKE(bytes) : NULL;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Letters added, dropped, changed or swapped. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    uint8_t cost[WORD_MAX + 1][WORD_MAX + 1] = {0};
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            size_t best = i + j;
            if (i > 0 && j > 0) {
                best = cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]);
                best = MIN(best, MIN(cost[i - 1][j], cost[i][j - 1]) + 1U);
            }
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = MIN(best, cost[i - 2][j - 2] + 1U);
            cost[i][j] = best;
        }
    }
    return cost[a_length][b_length];
}

void text_consider(struct text_guess *guess, const char *candidate)
{
    size_t typed_length = strlen(guess->typed);
    size_t length = strlen(candidate);
    if (typed_length > WORD_MAX || length > WORD_MAX)
        return;
    size_t allowed = MAX(1, (length + 1) / 3);
    size_t distance = edit_distance(guess->typed, typed_length, candidate, length);
    if (distance > allowed) {
        /* Part of a name, as `interval` is of `backup.interval`, ranks after any misspelling. */
        if (typed_length < 3 || !strcasestr(candidate, guess->typed))
            return;
        distance += WORD_MAX;
    }
    if (!guess->nearest || distance < guess->distance) {
        guess->nearest = candidate;
        guess->distance = distance;
    }
}
