/* Standard output. main() checks at the end that all of it was written. */
#ifndef TIERFS_CLI_COMMON_OUTPUT_H
#define TIERFS_CLI_COMMON_OUTPUT_H

#include "backend/base/wire.h"

/* One line, in which control characters and stray bytes show as \xNN, so names stay text. */
void output_line(const char *format, ...) PRINTF_LIKE(1);
/* Exactly this text. */
void output_text(const char *text);
/* Indented, with a newline. Make its strings with text_json(), from backend/base/text.h. */
void output_json(const json_t *value);

#endif
