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

static const char style[] =
    ":root{color-scheme:light dark;--ink:#1c2330;--paper:#fff;--dim:#566070;--rule:#d9dee6;"
    "--c0:#1f6fc4;--c1:#d9730d;--c2:#18875a;--c3:#c23b62;--c4:#7a54c7;--c5:#7b8494}\n"
    "@media(prefers-color-scheme:dark){:root{--ink:#e4e8ef;--paper:#14181f;--dim:#9ba5b5;"
    "--rule:#333b48;--c0:#5aa2ee;--c1:#f0a04b;--c2:#45bd8b;--c3:#ec7396;--c4:#a98bea}}\n"
    "body{font:16px/1.45 system-ui,sans-serif;color:var(--ink);background:var(--paper);"
    "max-width:54rem;margin:0 auto;padding:1rem 1rem 3rem;overflow-wrap:anywhere;"
    "font-variant-numeric:tabular-nums}\n"
    "h1{font-size:1.6rem;line-height:1.2}h2{font-size:1.2rem;margin:2.2rem 0 .5rem}\n"
    "dl{display:flex;flex-wrap:wrap;justify-content:space-between;gap:0 1.5rem;margin:0;"
    "padding:.3rem 0;border-bottom:1px solid var(--rule)}dd{margin:0;font-weight:600}\n"
    "aside{color:var(--dim);font-size:.875rem;margin:.5rem 0}\n"
    ".scroll{overflow-x:auto;margin:1rem 0}table{border-collapse:collapse;width:100%}\n"
    "th,td{padding:.3rem .5rem;text-align:right;border-bottom:1px solid var(--rule);"
    "overflow-wrap:normal}td{white-space:nowrap}th{font-size:.875rem;vertical-align:bottom}\n"
    "tr>:first-child{text-align:left;padding-left:0}\n"
    "@media(max-width:30rem){table,th{font-size:.75rem}th,td{padding:.3rem .25rem}}\n"
    "figure{margin:1.6rem 0}figcaption{font-weight:600}\n"
    "svg{display:block;overflow:visible}text{font-size:12px;fill:var(--dim)}\n"
    ".plot{padding:1.9rem 2rem 2.8rem 4.6rem}.rule{stroke:var(--rule)}\n"
    "polyline{fill:none;stroke-width:2;stroke-linejoin:round;vector-effect:non-scaling-stroke}\n"
    ".key{display:flex;flex-wrap:wrap;gap:0 1rem;font-size:.875rem}\n"
    ".key i{display:inline-block;width:.75em;height:.75em;margin-right:.35em}\n"
    ".bar dl{border:0;padding:.5rem 0 .1rem}\n"
    ".verdict{font-size:1.1rem;font-weight:600;padding:.6rem .9rem;"
    "border-left:.35rem solid var(--c2);background:#8881}.verdict.bad{border-color:var(--c3)}\n";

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
    buffer_printf(&page, "</title>\n<style>\n%s</style>\n<body>\n", style);
    buffer_put(&page, out->html.data, out->html.length);
    buffer_printf(&page, "</body></html>\n");

    struct stat found;
    int result = lstat(path, &found) == 0 && !S_ISREG(found.st_mode)
                     ? write_through(path, &page)
                     : file_replace(AT_FDCWD, path, page.data, page.length, 0666);
    return result < 0 ? error_system(error, result, "cannot write %s", path) : 0;
}
