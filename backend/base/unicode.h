/* Text as a person sees it, whichever of several spellings a keyboard or a web page gave. */
#ifndef TIERFS_BASE_UNICODE_H
#define TIERFS_BASE_UNICODE_H

#include "backend/base/memory.h"

enum unicode_form {
    UNICODE_COMPOSED,   /* NFC */
    UNICODE_DECOMPOSED, /* NFD */
};

/*
 * Drops what cannot be seen, makes spaces, dashes and quotes plain, trims, and normalises. What is
 * not UTF-8 is only copied. The caller frees the result. Stored keys depend on this, as
 * docs/format-backup.md says, so it must never change.
 */
NEVER_NULL char *unicode_as_seen(const char *text, enum unicode_form form);

#endif
