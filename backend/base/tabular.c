#include "backend/base/tabular.h"

#include <csv.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "backend/base/decoder.h"

#define HEADER_LINES_MAX 100
#define ROW_BYTES_MAX MIB
#define NO_BREAK_SPACE "\xc2\xa0"

struct tabular {
    struct tabular_handler handler;
    struct decoder *decoder;
    struct buffer text; /* decoded, and not yet a whole line */
    bool after_return;  /* so a line feed that comes next ends no line */
    uint64_t line;
    uint64_t row_line; /* where the row began: a quoted cell may span lines */
    size_t row_bytes;

    struct csv_parser parser;
    char separator;       /* 0 until the header is found */
    struct buffer cells;  /* each ends in a NUL */
    struct buffer starts; /* of cells, as pointers, once the row is whole */
    bool row_ended;
};

static void start_parser(struct tabular *table, char separator)
{
    csv_free(&table->parser);
    REQUIRE(csv_init(&table->parser, CSV_REPALL_NL) == 0);
    csv_set_delim(&table->parser, (unsigned char)separator);
    table->cells.length = 0;
    table->row_ended = false;
}

struct tabular *tabular_new(struct tabular_handler handler)
{
    struct tabular *table = NEW(struct tabular);

    table->handler = handler;
    table->decoder = decoder_new();
    return table;
}

void tabular_free(struct tabular *table)
{
    csv_free(&table->parser);
    decoder_free(table->decoder);
    buffer_free(&table->text);
    buffer_free(&table->cells);
    buffer_free(&table->starts);
    free(table);
}

/* The length of the space that these bytes begin with, or 0. A mark is left by joining files. */
static size_t space_at(const char *text, size_t length)
{
    if (length >= 1 && (*text == ' ' || *text == '\t' || *text == '\n'))
        return 1;
    if (length >= 2 && memcmp(text, NO_BREAK_SPACE, 2) == 0)
        return 2;
    return length >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
}

static void on_cell(void *data, size_t length, void *context)
{
    struct tabular *table = context;
    const char *text = data;

    for (size_t skip; (skip = space_at(text, length)) > 0; length -= skip)
        text += skip;
    while (length > 0) {
        if (space_at(text + length - 1, 1))
            length -= 1;
        else if (length >= 2 && space_at(text + length - 2, 2) == 2)
            length -= 2;
        else
            break;
    }

    uint8_t *copy = buffer_extend(&table->cells, length + 1);
    if (length > 0)
        memcpy(copy, text, length);
    copy[length] = 0;
}

static void on_row_end(int terminator, void *context)
{
    struct tabular *table = context;

    (void)terminator;
    table->row_ended = true;
}

static int parse(struct tabular *table, const char *line, size_t length, struct error *error)
{
    if (csv_parse(&table->parser, line, length, on_cell, on_row_end, table) != length ||
        csv_parse(&table->parser, "\n", 1, on_cell, on_row_end, table) != 1)
        return error_set(error, -EINVAL, "%s", csv_strerror(csv_error(&table->parser)));
    return 0;
}

/* The row lasts until the next parse(). It has no cells if all are empty. */
static struct tabular_row take_row(struct tabular *table, char separator)
{
    const char *cells = (const char *)table->cells.data;
    size_t count = 0;

    table->starts.length = 0;
    for (size_t at = 0; at < table->cells.length; at += strlen(cells + at) + 1, count++) {
        const char *start = cells + at;
        buffer_put(&table->starts, &start, sizeof start);
    }

    bool blank = count == table->cells.length;
    table->cells.length = 0;
    table->row_ended = false;
    return (struct tabular_row){(const void *)table->starts.data, blank ? 0 : count, separator};
}

static int try_header(struct tabular *table, const char *line, size_t length, struct error *error)
{
    if (table->line > HEADER_LINES_MAX)
        return -ENOMSG;
    for (const char *separator = ",;\t|"; *separator; separator++) {
        start_parser(table, *separator);
        TRY(parse(table, line, length, error));
        if (!table->row_ended)
            continue;

        struct tabular_row row = take_row(table, *separator);
        int found = table->handler.header(table->handler.context, &row, error);
        if (found != 0) {
            table->separator = *separator;
            return MIN(found, 0);
        }
    }
    return 0;
}

static int take_line(struct tabular *table, const char *line, size_t length, struct error *error)
{
    table->line++;
    if (table->row_bytes == 0)
        table->row_line = table->line;
    if (memchr(line, 0, length))
        return error_set(error, -EINVAL, "this is not text; unpack the file, or save it as CSV");
    if (!table->separator)
        return try_header(table, line, length, error);

    table->row_bytes += length + 1;
    if (table->row_bytes > ROW_BYTES_MAX)
        return error_set(error, -E2BIG, "the row is over 1 MiB; is a quote left open?");
    TRY(parse(table, line, length, error));
    if (!table->row_ended)
        return 0;

    struct tabular_row row = take_row(table, table->separator);
    table->row_bytes = 0;
    return row.count ? table->handler.row(table->handler.context, &row, error) : 0;
}

static int take_lines(struct tabular *table, struct error *error)
{
    size_t length = table->text.length;
    size_t start = 0;

    if (length == 0)
        return 0;

    char *text = (char *)table->text.data;
    for (size_t at = 0; at < length; at++) {
        if (text[at] != '\n' && text[at] != '\r')
            continue;
        if (!(table->after_return && at == start && text[at] == '\n'))
            TRY(take_line(table, text + start, at - start, error));
        table->after_return = text[at] == '\r';
        start = at + 1;
    }
    memmove(text, text + start, length - start);
    table->text.length -= start;
    return 0;
}

static int feed(struct tabular *table, const void *data, size_t length, struct error *error)
{
    struct error fault;
    int decoded = decoder_feed(table->decoder, data, length, &table->text, &fault);

    if (length == 0 && decoded == 0 && table->text.length > 0)
        buffer_put_u8(&table->text, '\n');
    TRY(take_lines(table, error));
    if (decoded < 0 || table->text.length > ROW_BYTES_MAX) {
        table->row_line = table->line + 1;
        return decoded < 0 ? error_set(error, decoded, "%s", fault.message)
                           : error_set(error, -E2BIG, "the line is over 1 MiB");
    }
    if (length == 0 && table->row_bytes > 0)
        return error_set(error, -EINVAL, "a quote is never closed");
    return length == 0 && !table->separator ? -ENOMSG : 0;
}

int tabular_feed(struct tabular *table, const void *data, size_t length, struct error *error)
{
    int result = feed(table, data, length, error);

    if (result < 0 && result != -ENOMSG)
        return error_wrap(error, result, "line %" PRIu64, table->row_line);
    return result;
}

/* The length of the thousands separator at `text`, if three digits and no more follow it. */
static size_t group_mark(const char *text)
{
    static const char *const marks[] = {
        ",", ".", " ", "'", "_", NO_BREAK_SPACE, "\xe2\x80\xaf", "\xe2\x80\x89", "\xe2\x80\x99",
    };

    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        size_t length = strlen(marks[i]);
        if (strncmp(text, marks[i], length) == 0 && strspn(text + length, "0123456789") == 3)
            return length;
    }
    return 0;
}

int tabular_number(const struct tabular_row *row, size_t column, double *number,
                   struct error *error)
{
    const char *cell = column < row->count ? row->cells[column] : "";
    const char *at = cell + (*cell == '+' || *cell == '\'');
    size_t length = strspn(at, "0123456789");
    char plain[64];

    if (!*cell)
        return error_set(error, -ENODATA, "it is empty");
    if (length == 0 || strlen(cell) >= sizeof plain)
        return error_set(error, -EINVAL, "'%.60s' is not a number of 0 or more", cell);
    memcpy(plain, at, length);
    at += length;

    const char *mark = at;
    size_t mark_length = length <= 3 && plain[0] != '0' ? group_mark(at) : 0;
    while (mark_length && group_mark(at) && strncmp(at, mark, mark_length) == 0) {
        memcpy(plain + length, at + mark_length, 3);
        length += 3;
        at += mark_length + 3;
    }
    /* Files with commas between cells have decimal points, and those with semicolons, commas. */
    char decimal = row->separator == ',' ? '.' : row->separator == ';' ? ',' : 0;
    if (mark_length && !*at && at == mark + 4 && *mark == decimal)
        return error_set(
            error, -EINVAL,
            "'%s' may be thousands or a fraction; save it without thousands separators", cell);

    memcpy(plain + length, at, strlen(at) + 1);
    if (plain[length] == ',')
        plain[length] = '.';

    char *end;
    *number = strtod(plain, &end);
    if (*end || strpbrk(plain, "xX") || !isfinite(*number))
        return error_set(error, -EINVAL, "'%s' is not a number of 0 or more", cell);
    return 0;
}
