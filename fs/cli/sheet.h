/*
 * One result in three forms: text for a terminal, a JSON object, and a page of HTML that needs
 * nothing else. Each call adds to all three, in order. Keys are the JSON's; labels are for people.
 * Every string may hold any bytes, stays text in each form, and is copied.
 */
#ifndef TIERFS_CLI_SHEET_H
#define TIERFS_CLI_SHEET_H

#include <jansson.h>

#include "backend/base/bytes.h"
#include "backend/base/units.h"

/* How a number reads. In JSON it is plain, or null unless finite. NAN means "not known". */
enum sheet_unit {
    SHEET_NUMBER,
    SHEET_COUNT,  /* an integer in JSON, like SHEET_BYTES, while 63 bits hold it */
    SHEET_SHARE,  /* 0.05 reads 5% */
    SHEET_CHANCE, /* 0.001 reads 1 in 1000 */
    SHEET_BYTES,
    SHEET_RATE, /* bytes a second */
    SHEET_SECONDS,
    SHEET_YEARS,
    SHEET_MONEY, /* in the currency of the prices that were given */
};

struct units_text sheet_format(enum sheet_unit unit, double value);

struct sheet {
    char *title;
    struct buffer text;
    struct buffer html; /* the body so far */
    json_t *json;       /* callers may add keys of their own */
    json_t *section;    /* where keys go now */
    bool gap;           /* the next line of text wants an empty one before it */
};

struct sheet *sheet_new(const char *title);
void sheet_free(struct sheet *sheet);
DEFINE_AUTO(sheet_free)

/* Later keys go into an object named `key`, or to the top if that is NULL. */
void sheet_section(struct sheet *sheet, const char *key, const char *title);
/* A NULL key leaves it out of the JSON. */
void sheet_figure(struct sheet *sheet, const char *key, const char *label, enum sheet_unit unit,
                  double value);
void sheet_words(struct sheet *sheet, const char *key, const char *label, const char *words);
/* A sentence on what the figures above rest on. The JSON lists them under "assumptions". */
void sheet_assume(struct sheet *sheet, const char *format, ...) PRINTF_LIKE(2);

struct sheet_column {
    const char *key;
    const char *label;
    enum sheet_unit unit;
};

#define SHEET_COLUMNS_MAX 10

struct sheet_row {
    const char *name; /* fills the first column, unless NULL in every row */
    double values[SHEET_COLUMNS_MAX];
};

/* In JSON, an array of objects. With names, values[0] belongs to the second column. */
void sheet_table(struct sheet *sheet, const char *key, const struct sheet_column *columns,
                 size_t column_count, const struct sheet_row *rows, size_t row_count);

/* The rest shows only on the page. */

struct sheet_axis {
    const char *label;
    enum sheet_unit unit;
    bool logarithmic; /* otherwise the y axis includes 0 */
};

struct sheet_series {
    const char *name;
    const double *x;
    const double *y; /* a point that the axes cannot show is left out */
    size_t count;
};

void sheet_plot(struct sheet *sheet, const char *title, struct sheet_axis x, struct sheet_axis y,
                const struct sheet_series *series, size_t series_count);

/* A bar for each row: its first `part_count` values end to end. */
void sheet_bars(struct sheet *sheet, const char *title, enum sheet_unit unit,
                const char *const *parts, size_t part_count, const struct sheet_row *rows,
                size_t row_count);

/* Appends `text` so that it is text in an element or a quoted attribute. */
void sheet_escape(struct buffer *html, const char *text);

/* Writes the whole page. A file that was there stays as it was on failure. */
int sheet_save_page(const struct sheet *sheet, const char *path, struct error *error);

#endif
