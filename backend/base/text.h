/* Text that comes from people: names of any bytes, and words that may be mistyped. */
#ifndef TIERFS_BASE_TEXT_H
#define TIERFS_BASE_TEXT_H

#include <jansson.h>

#include "backend/base/memory.h"

/* Valid UTF-8 for any bytes: each byte that is not part of a character becomes \xNN. */
NEVER_NULL char *text_valid(const char *bytes);
/* The same for one line of a terminal: control characters become \xNN too. */
NEVER_NULL char *text_printable(const char *bytes);
/* One word that a shell reads back as exactly these bytes, quoted only if it has to be. */
NEVER_NULL char *text_shell_word(const char *bytes);

/* text_valid() as a JSON string, for showing. NULL gives null. */
json_t *text_json(const char *bytes);
/* For paths that must arrive exactly: a JSON value that text_unpack() turns back into the bytes. */
json_t *text_pack(const char *bytes);
/* NULL unless `value` is from text_pack() or a plain string. The caller frees the result. */
char *text_unpack(const json_t *value);

/* Finds the likeliest meaning of a mistyped word. Starts as {.typed = word}. */
struct text_guess {
    const char *typed;
    const char *nearest; /* NULL while nothing is near */
    size_t distance;
};

void text_consider(struct text_guess *guess, const char *candidate);

#endif
