/*
 * One result in three forms: text for a terminal, a JSON object, and a page of HTML that needs
 * nothing else. Each call adds to all three, in order. Keys are the JSON's; labels are for people.
 * Every string may hold any bytes, stays text in each form, and is copied.
 */
#ifndef TIERFS_CLI_PLAN_FORMATTER_H
#define TIERFS_CLI_PLAN_FORMATTER_H

#include <jansson.h>

#include "backend/base/bytes.h"
#include "backend/base/units.h"

/* How a number reads. In JSON it is plain, or null unless finite. NAN means "not known". */
enum formatter_unit {
    FORMAT_NUMBER,
    FORMAT_COUNT,  /* an integer in JSON, like FORMAT_BYTES, while 63 bits hold it */
    FORMAT_SHARE,  /* 0.05 reads 5% */
    FORMAT_CHANCE, /* 0.001 reads 1 in 1000 */
    FORMAT_BYTES,
    FORMAT_RATE, /* bytes a second */
    FORMAT_SECONDS,
    FORMAT_YEARS,
    FORMAT_MONEY, /* in the currency of the prices that were given */
};

struct units_text formatter_number(enum formatter_unit unit, double value);

struct formatter {
    char *title;
    struct buffer text;
    struct buffer html; /* the body so far */
    json_t *json;       /* callers may add keys of their own */
    json_t *section;    /* where keys go now */
    bool gap;           /* the next line of text wants an empty one before it */
};

struct formatter *formatter_new(const char *title);
void formatter_free(struct formatter *out);
DEFINE_AUTO(formatter_free)

/* Later keys go into an object named `key`, or to the top if that is NULL. */
void formatter_section(struct formatter *out, const char *key, const char *title);
/* A NULL key leaves it out of the JSON. */
void formatter_figure(struct formatter *out, const char *key, const char *label,
                      enum formatter_unit unit, double value);
void formatter_words(struct formatter *out, const char *key, const char *label, const char *words);
/* A sentence on what the figures above rest on. The JSON lists them under "assumptions". */
void formatter_assume(struct formatter *out, const char *format, ...) PRINTF_LIKE(2);

struct formatter_column {
    const char *key;
    const char *label;
    enum formatter_unit unit;
};

#define FORMATTER_COLUMNS_MAX 10

struct formatter_row {
    const char *name; /* fills the first column, unless NULL in every row */
    double values[FORMATTER_COLUMNS_MAX];
};

/* In JSON, an array of objects. With names, values[0] belongs to the second column. */
void formatter_table(struct formatter *out, const char *key, const struct formatter_column *columns,
                     size_t column_count, const struct formatter_row *rows, size_t row_count);

/* The rest shows only on the page. */

struct formatter_axis {
    const char *label;
    enum formatter_unit unit;
    bool logarithmic; /* otherwise the y axis includes 0 */
};

struct formatter_series {
    const char *name;
    const double *x;
    const double *y; /* a point that the axes cannot show is left out */
    size_t count;
};

void formatter_plot(struct formatter *out, const char *title, struct formatter_axis x,
                    struct formatter_axis y, const struct formatter_series *series,
                    size_t series_count);

/* A bar for each row: its first `part_count` values end to end. */
void formatter_bars(struct formatter *out, const char *title, enum formatter_unit unit,
                    const char *const *parts, size_t part_count, const struct formatter_row *rows,
                    size_t row_count);

/* Appends `text` so that it is text in an element or a quoted attribute. */
void formatter_escape(struct buffer *html, const char *text);

/* Writes the whole page. A file that was there stays as it was on failure. */
int formatter_save_page(const struct formatter *out, const char *path, struct error *error);

#endif
