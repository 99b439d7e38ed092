#include "backend/base/unicode.h"

#include <string.h>
#include <unictype.h>
#include <uninorm.h>
#include <unistr.h>

/* The key that was pressed for what a word processor puts in its place; or 0. */
static uint8_t typed_for(ucs4_t character)
{
    if (character >= 0x2010 && character <= 0x2015)
        return '-';
    if (character >= 0x2018 && character <= 0x201b)
        return '\'';
    return character >= 0x201c && character <= 0x201f ? '"' : 0;
}

/* Returns the length of `kept`, which is no more than that of `text`. */
static size_t keep_visible(const uint8_t *text, size_t length, uint8_t *kept)
{
    size_t count = 0;
    size_t trimmed = 0;
    for (size_t at = 0, step; at < length; at += step) {
        ucs4_t character;
        step = u8_mbtouc(&character, text + at, length - at);
        if (uc_is_property_white_space(character)) {
            if (count > 0)
                kept[count++] = ' ';
        } else if (typed_for(character)) {
            kept[count++] = typed_for(character);
            trimmed = count;
        } else if (!uc_is_property_iso_control(character) &&
                   !uc_is_property_default_ignorable_code_point(character)) {
            memcpy(kept + count, text + at, step);
            trimmed = count += step;
        }
    }
    return trimmed;
}

char *unicode_as_seen(const char *text, enum unicode_form form)
{
    size_t length = strlen(text);
    if (u8_check((const uint8_t *)text, length))
        return memory_string(text);
    AUTO(free) uint8_t *kept = memory_zeroed(length + 1, 1);
    size_t kept_length = keep_visible((const uint8_t *)text, length, kept);
    /* No character grows more than threefold. With room enough, the library makes no copy. */
    size_t room = 3 * length + 1;
    uint8_t *normal = memory_zeroed(room + 1, 1);
    uninorm_t normalisation = form == UNICODE_COMPOSED ? UNINORM_NFC : UNINORM_NFD;
    REQUIRE(u8_normalize(normalisation, kept, kept_length, normal, &room) == normal);
    explicit_bzero(kept, length); /* The text may be a passphrase. */
    return (char *)normal;
}
