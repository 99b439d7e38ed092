#include "fs/cli/plan/copyset_map.h"

#include <string.h>

#include "backend/base/wire.h"

#define ROWS_MAX 300
#define CELL_PIXELS 22
#define LABEL_PIXELS 130

static size_t column_x(size_t column)
{
    return LABEL_PIXELS + column * CELL_PIXELS + CELL_PIXELS / 2;
}

static bool is_gone(const json_t *disk)
{
    const char *state = wire_text(disk, "state");
    return strcmp(state, "missing") == 0 || strcmp(state, "failed") == 0;
}

static bool holds(const json_t *set, const json_t *disk)
{
    const json_t *members = wire_get(set, "disks");
    for (size_t i = 0; i < json_array_size(members); i++)
        if (json_equal(json_array_get(members, i), wire_get(disk, "id")))
            return true;
    return false;
}

static void draw_columns(struct buffer *html, const json_t *disks)
{
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        buffer_printf(html,
                      "<line class=rule x1=%1$zu x2=%1$zu y1=20 y2='100%%' />"
                      "<text x=%1$zu y=14 text-anchor=middle>%2$d<title>",
                      column_x(i), (int)wire_integer(disk, "id"));
        formatter_escape(html, wire_text(disk, "path"));
        buffer_printf(html, "</title></text>\n");
    }
}

static void draw_label(struct buffer *html, const json_t *set, size_t y)
{
    int data = (int)wire_integer(set, "data_shards");
    int parity = (int)wire_integer(set, "parity_shards");
    buffer_printf(html, "<text y=%zu dy=4>", y);
    if (data == 1)
        buffer_printf(html, "%d %s", 1 + parity, parity ? "copies" : "copy");
    else
        buffer_printf(html, "%d+%d", data, parity);
    buffer_printf(html, ", %s</text>",
                  formatter_number(FORMAT_BYTES, (double)wire_integer(set, "bytes")).text);
}

static void draw_row(struct buffer *html, const json_t *set, const json_t *disks, size_t y)
{
    int colour = wire_integer(set, "missing_shards") > 0 ? 3 : 0;
    buffer_printf(html, "<g class=copyset style='stroke:var(--c%d)' stroke-width=2>", colour);
    /* From the right, so that a hollow dot covers the line that was drawn towards it. */
    size_t count = json_array_size(disks);
    for (size_t column = count; column-- > 0;) {
        const json_t *disk = json_array_get(disks, column);
        if (!holds(set, disk))
            continue;
        size_t next = column;
        while (next > 0 && !holds(set, json_array_get(disks, next - 1)))
            next--;
        if (next > 0)
            buffer_printf(html, "<path d='M%zu %zuH%zu'/>", column_x(column), y,
                          column_x(next - 1));
        buffer_printf(html, "<circle cx=%zu cy=%zu r=5 style='fill:var(--%s)'/>", column_x(column),
                      y,
                      is_gone(disk) ? "paper"
                      : colour      ? "c3"
                                    : "c0");
    }
    buffer_printf(html, "</g>");
    draw_label(html, set, y);
    buffer_printf(html, "\n");
}

void copyset_map_draw(struct formatter *out, const struct risk_report *report)
{
    const json_t *disks = wire_get(report->status, "disks");
    const json_t *sets = wire_get(report->odds, "copysets");
    size_t rows = MIN(json_array_size(sets), ROWS_MAX);
    struct buffer *html = &out->html;
    buffer_printf(html,
                  "<figure><figcaption>Copysets</figcaption><aside>Each column is a disk, and each "
                  "row a set of disks that share data. A red set lacks a shard, and a hollow dot "
                  "is a disk that is missing or failed.</aside><div class=scroll>"
                  "<svg width=%zu height=%zu role=img aria-label='Map of copysets'>\n",
                  column_x(json_array_size(disks)), (rows + 1) * CELL_PIXELS);
    draw_columns(html, disks);
    for (size_t row = 0; row < rows; row++)
        draw_row(html, json_array_get(sets, row), disks, (row + 1) * CELL_PIXELS + CELL_PIXELS / 2);
    buffer_printf(html, "</svg></div>");
    if (rows < json_array_size(sets))
        buffer_printf(html, "<aside>%zu more are not shown.</aside>", json_array_size(sets) - rows);
    buffer_printf(html, "</figure>\n");
}
