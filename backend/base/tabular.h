/* Streams the rows of a CSV file, whatever its encoding, separator, line ends and title rows. */
#ifndef TIERFS_BASE_TABULAR_H
#define TIERFS_BASE_TABULAR_H

#include "backend/base/memory.h"

struct tabular_row {
    const char *const *cells; /* trimmed, and not checked to be UTF-8 */
    size_t count;
    char separator;
};

struct tabular_handler {
    /* Is this the header? Asked of each of the first lines, split at each likely separator. */
    int (*header)(void *context, const struct tabular_row *row, struct error *error);
    /* Gets each later row that is not blank. */
    int (*row)(void *context, const struct tabular_row *row, struct error *error);
    void *context;
};

struct tabular;

struct tabular *tabular_new(struct tabular_handler handler);
void tabular_free(struct tabular *table);
DEFINE_AUTO(tabular_free)

/*
 * A `length` of 0 ends the file. Errors, the handler's too, begin with the line. -ENOMSG, with no
 * message, if there is no header in the first 100 lines.
 */
int tabular_feed(struct tabular *table, const void *data, size_t length, struct error *error);

/* A cell's number, not negative, with or without thousands separators. Errors quote the cell. */
int tabular_number(const struct tabular_row *row, size_t column, double *number,
                   struct error *error);

#endif
