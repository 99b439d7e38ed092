#include "fs/cli/plan/formatter.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/text.h"

#define LABEL_COLUMNS 40
#define LINE_COLUMNS 96

/* Three significant digits, with an exponent only where the zeros would be hard to count. */
static struct units_text rounded(double value, const char *suffix)
{
    struct units_text result;
    if (fabs(value) >= 999.5 && fabs(value) < 1e6)
        snprintf(result.text, sizeof result.text, "%.0f%s", value, suffix);
    else
        snprintf(result.text, sizeof result.text, "%.3g%s", value, suffix);
    return result;
}

static struct units_text format_bytes(double value, const char *suffix)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    size_t step = 0;
    for (; fabs(value) >= 1023.5 && step + 1 < COUNT_OF(units); step++)
        value /= 1024;
    char unit[16];
    snprintf(unit, sizeof unit, " %s%s", units[step], suffix);
    return rounded(value, unit);
}

static struct units_text format_seconds(double value)
{
    static const struct {
        double seconds;
        const char *unit;
    } steps[] = {{UNITS_YEAR_SECONDS, " years"}, {86400, " days"}, {3600, " hours"}, {60, " min"}};
    if (value == UNITS_YEAR_SECONDS)
        return (struct units_text){"1 year"};
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        if (value >= 1.5 * steps[i].seconds)
            return rounded(value / steps[i].seconds, steps[i].unit);
    return rounded(value, " s");
}

/* Two digits are already more than the assumptions deserve. */
static struct units_text format_chance(double chance)
{
    if (chance < 1e-9)
        return (struct units_text){"under 1 in a billion"};
    if (chance >= 0.1)
        return rounded(round(100 * chance), "%");
    double unit = pow(10, floor(log10(1 / chance)) - 1);
    double odds = round(1 / chance / unit) * unit;
    struct units_text result;
    snprintf(result.text, sizeof result.text, "about 1 in %g%s", odds < 1e6 ? odds : odds / 1e6,
             odds < 1e6 ? "" : " million");
    return result;
}

struct units_text formatter_number(enum formatter_unit unit, double value)
{
    if (isnan(value))
        return (struct units_text){"-"};
    if (isinf(value))
        return (struct units_text){"beyond measure"};
    struct units_text result;
    switch (unit) {
    case FORMAT_COUNT:
    case FORMAT_MONEY:
        if (fabs(value) >= 1e15)
            break;
        snprintf(result.text, sizeof result.text, "%.*f", unit == FORMAT_MONEY ? 2 : 0, value);
        return result;
    case FORMAT_SHARE:
        return rounded(100 * value, "%");
    case FORMAT_CHANCE:
        return format_chance(value);
    case FORMAT_BYTES:
        return format_bytes(value, "");
    case FORMAT_RATE:
        return format_bytes(value, "/s");
    case FORMAT_SECONDS:
        return format_seconds(value);
    case FORMAT_YEARS:
        return rounded(value, value >= 0.9995 && value < 1.005 ? " year" : " years");
    case FORMAT_NUMBER:
        break;
    }
    return rounded(value, "");
}

static json_t *number_json(enum formatter_unit unit, double value)
{
    if (!isfinite(value))
        return json_null();
    if ((unit == FORMAT_COUNT || unit == FORMAT_BYTES) && fabs(value) < 0x1p63)
        return json_integer(llround(value));
    return json_real(value);
}

void formatter_escape(struct buffer *html, const char *text)
{
    AUTO(free) char *printable = text_printable(text);
    for (const char *at = printable; *at; at++) {
        if (strchr("&<>\"'", *at))
            buffer_printf(html, "&#%d;", *at);
        else
            buffer_printf(html, "%c", *at);
    }
}

static void put_element(struct formatter *out, const char *name, const char *text)
{
    buffer_printf(&out->html, "<%s>", name);
    formatter_escape(&out->html, text);
    buffer_printf(&out->html, "</%s>", name);
}

static void begin_text(struct formatter *out, bool apart)
{
    if (apart || out->gap)
        buffer_printf(&out->text, "\n");
    out->gap = apart;
}

struct formatter *formatter_new(const char *title)
{
    struct formatter *out = NEW(struct formatter);
    out->title = text_printable(title);
    out->json = out->section = json_object();
    buffer_printf(&out->text, "%s\n", out->title);
    put_element(out, "h1", title);
    return out;
}

void formatter_free(struct formatter *out)
{
    free(out->title);
    buffer_free(&out->text);
    buffer_free(&out->html);
    json_decref(out->json);
    free(out);
}

void formatter_section(struct formatter *out, const char *key, const char *title)
{
    out->section = key ? json_object() : out->json;
    if (key)
        json_object_set_new(out->json, key, out->section);
    AUTO(free) char *printable = text_printable(title);
    buffer_printf(&out->text, "\n%s\n", printable);
    out->gap = false;
    put_element(out, "h2", title);
}

static void put_pair(struct formatter *out, const char *label, const char *words)
{
    AUTO(free) char *printable_label = text_printable(label);
    AUTO(free) char *printable = text_printable(words);
    begin_text(out, false);
    buffer_printf(&out->text, "  %-*s %s\n", LABEL_COLUMNS, printable_label, printable);
    buffer_printf(&out->html, "<dl>");
    put_element(out, "dt", label);
    put_element(out, "dd", words);
    buffer_printf(&out->html, "</dl>\n");
}

void formatter_figure(struct formatter *out, const char *key, const char *label,
                      enum formatter_unit unit, double value)
{
    if (key)
        json_object_set_new(out->section, key, number_json(unit, value));
    put_pair(out, label, formatter_number(unit, value).text);
}

void formatter_words(struct formatter *out, const char *key, const char *label, const char *words)
{
    if (key)
        json_object_set_new(out->section, key, text_json(words));
    put_pair(out, label, words);
}

static void put_wrapped(struct buffer *text, const char *sentence)
{
    for (const char *lead = "  * "; *sentence; lead = "    ") {
        size_t length = strlen(sentence);
        if (length > LINE_COLUMNS) {
            const char *space = memrchr(sentence, ' ', LINE_COLUMNS);
            length = space ? (size_t)(space - sentence) : strcspn(sentence, " ");
        }
        buffer_printf(text, "%s%.*s\n", lead, (int)length, sentence);
        sentence += length + strspn(sentence + length, " ");
    }
}

void formatter_assume(struct formatter *out, const char *format, ...)
{
    AUTO(free) char *sentence = NULL;
    va_list arguments;
    va_start(arguments, format);
    REQUIRE(vasprintf(&sentence, format, arguments) >= 0);
    va_end(arguments);

    if (!json_object_get(out->json, "assumptions"))
        json_object_set_new(out->json, "assumptions", json_array());
    json_array_append_new(json_object_get(out->json, "assumptions"), text_json(sentence));
    AUTO(free) char *printable = text_printable(sentence);
    put_wrapped(&out->text, printable);
    put_element(out, "aside", sentence);
}

struct table {
    const struct formatter_column *columns;
    size_t column_count;
    bool named;
};

/* The heading if `row` is NULL. */
static char *cell_text(const struct table *table, const struct formatter_row *row, size_t column)
{
    if (!row)
        return text_printable(table->columns[column].label);
    if (table->named && column == 0)
        return text_printable(row->name);
    return memory_string(
        formatter_number(table->columns[column].unit, row->values[column - table->named]).text);
}

static void put_row(struct formatter *out, const struct table *table,
                    const struct formatter_row *row, const int *widths)
{
    buffer_printf(&out->html, "<tr>");
    for (size_t i = 0; i < table->column_count; i++) {
        AUTO(free) char *cell = cell_text(table, row, i);
        bool name = table->named && i == 0;
        buffer_printf(&out->text, "  %*s", name ? -widths[i] : widths[i], cell);
        put_element(out, row ? "td" : "th", cell);
    }
    buffer_printf(&out->text, "\n");
    buffer_printf(&out->html, "</tr>\n");
}

static json_t *row_json(const struct table *table, const struct formatter_row *row)
{
    json_t *object = json_object();
    if (table->named)
        json_object_set_new(object, table->columns[0].key, text_json(row->name));
    for (size_t i = table->named; i < table->column_count; i++)
        json_object_set_new(object, table->columns[i].key,
                            number_json(table->columns[i].unit, row->values[i - table->named]));
    return object;
}

void formatter_table(struct formatter *out, const char *key, const struct formatter_column *columns,
                     size_t column_count, const struct formatter_row *rows, size_t row_count)
{
    REQUIRE(column_count <= FORMATTER_COLUMNS_MAX);
    struct table table = {columns, column_count, row_count > 0 && rows[0].name};
    int widths[FORMATTER_COLUMNS_MAX] = {0};
    for (size_t row = 0; row <= row_count; row++) {
        for (size_t i = 0; i < column_count; i++) {
            AUTO(free) char *cell = cell_text(&table, row < row_count ? &rows[row] : NULL, i);
            widths[i] = MAX(widths[i], (int)strlen(cell));
        }
    }

    begin_text(out, true);
    buffer_printf(&out->html, "<div class=scroll><table>\n");
    put_row(out, &table, NULL, widths);
    json_t *list = json_array();
    for (size_t row = 0; row < row_count; row++) {
        put_row(out, &table, &rows[row], widths);
        json_array_append_new(list, row_json(&table, &rows[row]));
    }
    buffer_printf(&out->html, "</table></div>\n");
    if (key)
        json_object_set(out->section, key, list);
    json_decref(list);
}
