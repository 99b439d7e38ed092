/*
 * The page around a formatter's output, and its plots. Plots are placed in percentages instead of
 * being scaled, so their lettering keeps its size on a narrow screen.
 */
#include "fs/cli/plan/formatter.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <sys/stat.h>

#include "backend/base/file.h"

#define COLOURS 6

/* page.css, which the build turns into an array. */
extern const char page_css[];

/* In powers of ten if the axis is logarithmic. */
struct scale {
    struct formatter_axis axis;
    double low;
    double high;
    double step;
};

static double transform(struct formatter_axis axis, double value)
{
    return axis.logarithmic ? log10(value) : value;
}

static double round_step(struct formatter_axis axis, double least)
{
    if (axis.logarithmic)
        return ceil(least);
    if (axis.unit == FORMAT_BYTES || axis.unit == FORMAT_RATE)
        return exp2(ceil(log2(least)));
    double power = pow(10, floor(log10(least)));
    double digit = least / power;
    return power * (digit <= 1 ? 1 : digit <= 2 ? 2 : digit <= 5 ? 5 : 10);
}

static struct scale fit(struct formatter_axis axis, bool vertical,
                        const struct formatter_series *series, size_t series_count)
{
    double low = vertical && !axis.logarithmic ? 0 : INFINITY;
    double high = -INFINITY;
    for (size_t i = 0; i < series_count; i++) {
        for (size_t point = 0; point < series[i].count; point++) {
            double value = transform(axis, (vertical ? series[i].y : series[i].x)[point]);
            low = isfinite(value) ? fmin(low, value) : low;
            high = isfinite(value) ? fmax(high, value) : high;
        }
    }
    if (!isfinite(low))
        low = 0;
    if (high - low <= fabs(low) * 1e-9)
        high = low + fmax(1, fabs(low));
    double step = round_step(axis, (high - low) / (vertical ? 6 : 3));
    if (vertical)
        return (struct scale){axis, floor(low / step) * step, ceil(high / step) * step, step};
    return (struct scale){axis, low, high, step};
}

static double percent(const struct scale *scale, double transformed)
{
    return 100 * (transformed - scale->low) / (scale->high - scale->low);
}

static void put_ticks(struct buffer *html, const struct scale *scale, bool vertical)
{
    double first = ceil(scale->low / scale->step - 1e-6);
    for (int i = 0; i < 12 && (first + i) * scale->step <= scale->high + scale->step * 1e-6; i++) {
        double tick = (first + i) * scale->step;
        double at = percent(scale, tick);
        if (vertical)
            buffer_printf(html,
                          "<line class=rule x2='100%%' y1='%1$.2f%%' y2='%1$.2f%%'/>"
                          "<text x=-6 y='%1$.2f%%' dy=4 text-anchor=end>",
                          100 - at);
        else
            buffer_printf(html,
                          "<line class=rule y2='100%%' x1='%1$.2f%%' x2='%1$.2f%%'/>"
                          "<text x='%1$.2f%%' y='100%%' dy=17 text-anchor=middle>",
                          at);
        double value = scale->axis.logarithmic ? pow(10, tick) : tick;
        buffer_printf(html, "%s</text>\n", formatter_number(scale->axis.unit, value).text);
    }
}

static void put_line(struct buffer *html, const struct scale *x, const struct scale *y,
                     const struct formatter_series *series, size_t index)
{
    buffer_printf(html, "<polyline style='stroke:var(--c%zu)' points='", index % COLOURS);
    for (size_t i = 0; i < series->count; i++) {
        double across = percent(x, transform(x->axis, series->x[i]));
        double up = percent(y, transform(y->axis, series->y[i]));
        if (isfinite(across) && isfinite(up))
            buffer_printf(html, "%.2f,%.2f ", across, 100 - up);
    }
    buffer_printf(html, "'/>\n");
}

static void begin_figure(struct buffer *html, const char *title)
{
    buffer_printf(html, "<figure><figcaption>");
    formatter_escape(html, title);
    buffer_printf(html, "</figcaption><div class=key>");
}

static void put_key(struct buffer *html, const char *name, size_t index)
{
    buffer_printf(html, "<span><i style='background:var(--c%zu)'></i>", index % COLOURS);
    formatter_escape(html, name);
    buffer_printf(html, "</span>");
}

void formatter_plot(struct formatter *out, const char *title, struct formatter_axis x,
                    struct formatter_axis y, const struct formatter_series *series,
                    size_t series_count)
{
    struct buffer *html = &out->html;
    struct scale across = fit(x, false, series, series_count);
    struct scale up = fit(y, true, series, series_count);
    begin_figure(html, title);
    for (size_t i = 0; series_count > 1 && i < series_count; i++)
        put_key(html, series[i].name, i);
    buffer_printf(html,
                  "</div><div class=plot><svg width='100%%' height=240 role=img aria-label='");
    formatter_escape(html, title);
    buffer_printf(html, "'>\n");
    put_ticks(html, &across, false);
    put_ticks(html, &up, true);
    buffer_printf(html, "<text x=-70 y=-14>");
    formatter_escape(html, y.label);
    buffer_printf(html, "</text><text x='50%%' y='100%%' dy=36 text-anchor=middle>");
    formatter_escape(html, x.label);
    buffer_printf(html, "</text><svg viewBox='0 0 100 100' preserveAspectRatio=none>\n");
    for (size_t i = 0; i < series_count; i++)
        put_line(html, &across, &up, &series[i], i);
    buffer_printf(html, "</svg></svg></div></figure>\n");
}

static double row_total(const struct formatter_row *row, size_t part_count)
{
    double total = 0;
    for (size_t i = 0; i < part_count; i++)
        total += row->values[i];
    return total;
}

void formatter_bars(struct formatter *out, const char *title, enum formatter_unit unit,
                    const char *const *parts, size_t part_count, const struct formatter_row *rows,
                    size_t row_count)
{
    struct buffer *html = &out->html;
    double longest = 0;
    for (size_t row = 0; row < row_count; row++)
        longest = fmax(longest, row_total(&rows[row], part_count));
    begin_figure(html, title);
    for (size_t i = 0; part_count > 1 && i < part_count; i++)
        put_key(html, parts[i], i);
    buffer_printf(html, "</div>\n");
    for (const struct formatter_row *row = rows; row < rows + row_count; row++) {
        buffer_printf(html, "<div class=bar><dl><dt>");
        formatter_escape(html, row->name);
        buffer_printf(html, "</dt><dd>");
        for (size_t i = 0; i < part_count; i++)
            buffer_printf(html, "%s%s", i ? " + " : "",
                          formatter_number(unit, row->values[i]).text);
        buffer_printf(html, "</dd></dl><svg width='100%%' height=12 aria-hidden=true>");
        for (size_t i = 0; longest > 0 && i < part_count; i++)
            buffer_printf(
                html, "<rect x='%.2f%%' width='%.2f%%' height=12 style='fill:var(--c%zu)'/>",
                100 * row_total(row, i) / longest, 100 * row->values[i] / longest, i % COLOURS);
        buffer_printf(html, "</svg></div>\n");
    }
    buffer_printf(html, "</figure>\n");
}

/* Renaming a new file over /dev/stdout, a pipe or a link would replace it. */
static int write_through(const char *path, const struct buffer *page)
{
    FILE *file = fopen(path, "we");
    if (!file)
        return -errno;
    int result = fwrite(page->data, 1, page->length, file) == page->length ? 0 : -errno;
    return fclose(file) != 0 && result == 0 ? -errno : result;
}

int formatter_save_page(const struct formatter *out, const char *path, struct error *error)
{
    AUTO_BUFFER struct buffer page = {0};
    buffer_printf(&page, "<!doctype html>\n<html lang=en><meta charset=utf-8>\n"
                         "<meta name=viewport content='width=device-width,initial-scale=1'>\n"
                         "<meta http-equiv=Content-Security-Policy "
                         "content=\"default-src 'none';style-src 'unsafe-inline'\">\n<title>");
    formatter_escape(&page, out->title);
    buffer_printf(&page, "</title>\n<style>\n%s</style>\n<body>\n", page_css);
    buffer_put(&page, out->html.data, out->html.length);
    buffer_printf(&page, "</body></html>\n");

    struct stat found;
    int result = lstat(path, &found) == 0 && !S_ISREG(found.st_mode)
                     ? write_through(path, &page)
                     : file_replace(AT_FDCWD, path, page.data, page.length, 0666);
    return result < 0 ? error_system(error, result, "cannot write %s", path) : 0;
}
