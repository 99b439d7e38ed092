#include <math.h>

#include "backend/base/clock.h"
#include "backend/base/wire.h"
#include "fs/cli/copyset_map.h"
#include "fs/service/problems.h"

/* NAN if the status does not have it. */
static double known(const json_t *object, const char *path)
{
    const json_t *value = wire_get(object, path);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

static void show_health(struct sheet *sheet, const json_t *status)
{
    buffer_printf(&sheet->html, "<p class='verdict%s'>",
                  json_is_true(wire_get(status, "healthy")) ? "" : " bad");
    sheet_escape(&sheet->html, wire_text(status, "summary"));
    buffer_printf(&sheet->html, "</p>\n");
    sheet_words(sheet, NULL, "Written", units_time(clock_now_ns()).text);
    sheet_words(sheet, NULL, "Pool", wire_text(status, "pool_id"));

    sheet_section(sheet, NULL, "Health");
    const json_t *problems = wire_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const json_t *problem = json_array_get(problems, i);
        sheet_words(sheet, NULL, wire_text(problem, "message"), wire_text(problem, "command"));
    }
    sheet_figure(sheet, NULL, "Data short of copies", SHEET_BYTES, known(status, "degraded_bytes"));
    sheet_figure(sheet, NULL, "Data not on the disks", SHEET_BYTES, known(status, "lost_bytes"));
    sheet_figure(sheet, NULL, "Copies of the metadata", SHEET_COUNT,
                 known(status, "metadata.mirrors"));
    int64_t scrubbed = wire_integer(status, "scrub.finished_at");
    sheet_words(sheet, NULL, "Last scrub",
                scrubbed ? units_time(scrubbed * SECOND_NS).text : "none yet");
    sheet_figure(sheet, NULL, "Unreadable files", SHEET_COUNT,
                 known(status, "unreadable_files.count"));
    const json_t *paths = wire_get(status, "unreadable_files.paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        sheet_words(sheet, NULL, json_string_value(json_array_get(paths, i)), "unreadable");
}

static char *describe_disk(const json_t *disk)
{
    const char *location = wire_text(disk, "location");
    int64_t errors = problems_disk_errors(disk);
    AUTO(free) char *trouble = memory_format(", errors: %lld", (long long)errors);
    return memory_format("%d: %s (%s, %s%s%s%s)", (int)wire_integer(disk, "id"),
                         wire_text(disk, "path"), wire_text(disk, "state"),
                         wire_text(disk, "medium"), *location ? ", " : "", location,
                         errors ? trouble : "");
}

static void show_disks(struct sheet *sheet, const json_t *status)
{
    sheet_section(sheet, NULL, "Disks");
    sheet_figure(sheet, NULL, "Files and folders", SHEET_COUNT, known(status, "files.count"));
    sheet_figure(sheet, NULL, "Used", SHEET_BYTES, known(status, "capacity.used_bytes"));
    sheet_figure(sheet, NULL, "Free", SHEET_BYTES, known(status, "capacity.free_bytes"));
    sheet_figure(sheet, NULL, "Reclaimable", SHEET_BYTES,
                 known(status, "capacity.reclaimable_bytes"));

    const json_t *disks = wire_get(status, "disks");
    size_t count = json_array_size(disks);
    AUTO(free) struct sheet_row *rows = NEW_ARRAY(struct sheet_row, count + 1);
    for (size_t i = 0; i < count; i++) {
        const json_t *disk = json_array_get(disks, i);
        double used = (double)wire_integer(disk, "used_bytes");
        double rest = fmax((double)wire_integer(disk, "capacity_bytes") - used, 0);
        rows[i] = (struct sheet_row){describe_disk(disk), {used, rest}};
    }
    buffer_printf(&sheet->html, "<div style='--c1:var(--rule)'>"); /* Free space is pale. */
    sheet_bars(sheet, "Fill", SHEET_BYTES, (const char *const[]){"used", "free"}, 2, rows, count);
    buffer_printf(&sheet->html, "</div>");
    for (size_t i = 0; i < count; i++)
        free((char *)rows[i].name);
}

static void show_classes(struct sheet *sheet, const json_t *classes)
{
    const struct sheet_row rows[] = {
        {"hot", {(double)wire_integer(classes, "hot.bytes")}},
        {"warm", {(double)wire_integer(classes, "warm.bytes")}},
        {"cold", {(double)wire_integer(classes, "cold.bytes")}},
    };
    sheet_section(sheet, NULL, "Classes");
    sheet_bars(sheet, "Data in each class", SHEET_BYTES, (const char *const[]){"data"}, 1, rows,
               COUNT_OF(rows));
}

static void show_backup(struct sheet *sheet, const json_t *backup)
{
    sheet_section(sheet, NULL, "Backup");
    if (!json_is_object(backup)) {
        sheet_words(sheet, NULL, "Goes to", "nowhere: this pool has no backup");
        return;
    }
    sheet_words(sheet, NULL, "Goes to", wire_text(backup, "url"));
    sheet_words(sheet, NULL, "State", wire_text(backup, "state"));
    if (*wire_text(backup, "last_error"))
        sheet_words(sheet, NULL, "Last error", wire_text(backup, "last_error"));
    sheet_figure(sheet, NULL, "Age of the newest generation", SHEET_SECONDS,
                 known(backup, "age_seconds"));
    sheet_figure(sheet, NULL, "Lag", SHEET_SECONDS, known(backup, "lag_seconds"));
    sheet_figure(sheet, NULL, "Still to send", SHEET_BYTES, known(backup, "backlog_bytes"));
    sheet_figure(sheet, NULL, "Stored", SHEET_BYTES, known(backup, "stored_bytes"));

    const json_t *savings = wire_get(backup, "savings");
    if (wire_integer(savings, "offered_bytes") == 0)
        return;
    const struct sheet_row rows[] = {
        {"deduplication", {fmax(known(savings, "deduplicated_bytes"), 0)}},
        {"compression", {fmax(known(savings, "compressed_bytes"), 0)}},
        {"similarity", {fmax(known(savings, "similar_bytes"), 0)}},
        {"deltas", {fmax(known(savings, "delta_bytes"), 0)}},
    };
    AUTO(free)
    char *title = memory_format("Savings on %s",
                                sheet_format(SHEET_BYTES, known(savings, "offered_bytes")).text);
    sheet_bars(sheet, title, SHEET_BYTES, (const char *const[]){"saved"}, 1, rows, COUNT_OF(rows));
}

static int run(const struct cli *cli, struct error *error)
{
    if (!cli_has(cli, "output"))
        return cli_usage(error, "name the page to write, with -o FILE");
    struct plan_reader reader = {.cli = cli, .error = error};
    AUTO_PROSPECT struct prospect prospect = {0};
    TRY(prospect_fetch(&reader, &prospect));
    const json_t *status = prospect.status;

    AUTO(free) char *title = memory_format("tierfs report on %s", prospect.pool);
    AUTO(sheet_free) struct sheet *sheet = sheet_new(title);
    show_health(sheet, status);
    show_disks(sheet, status);
    copyset_map_draw(sheet, &prospect);
    if (json_is_object(wire_get(status, "classes")))
        show_classes(sheet, wire_get(status, "classes"));
    show_backup(sheet, wire_get(status, "backup"));
    prospect_show(sheet, &prospect);
    TRY(sheet_save_page(sheet, cli_value(cli, "output"), error));
    return json_is_true(wire_get(status, "healthy")) ? 0 : CLI_ATTENTION;
}

const struct cli_command report_commands[] = {
    {
        .name = "report",
        .usage = "[OPTIONS] POOL -o FILE",
        .summary = "write a page on a pool's health, layout, backup and odds",
        .details = "The page needs no network and runs no script. The exit status is that of\n"
                   "tierfs status.",
        .example = "tierfs report /tank -o tank.html",
        .options = CLI_OPTIONS({"output", "FILE", "the HTML file to write", 'o'}, PROSPECT_OPTIONS),
        .least = 1,
        .most = 1,
        .run = run,
    },
    {0},
};
