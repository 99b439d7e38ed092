#include <math.h>

#include "backend/base/clock.h"
#include "backend/base/wire.h"
#include "fs/cli/plan/copyset_map.h"
#include "fs/service/problems.h"

/* NAN if the status does not have it. */
static double known(const json_t *object, const char *path)
{
    const json_t *value = wire_get(object, path);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

static void show_health(struct formatter *out, const json_t *status)
{
    buffer_printf(&out->html, "<p class='verdict%s'>",
                  json_is_true(wire_get(status, "healthy")) ? "" : " bad");
    formatter_escape(&out->html, wire_text(status, "summary"));
    buffer_printf(&out->html, "</p>\n");
    formatter_words(out, NULL, "Written", units_time(clock_now_ns()).text);
    formatter_words(out, NULL, "Pool", wire_text(status, "pool_id"));

    formatter_section(out, NULL, "Health");
    const json_t *problems = wire_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const json_t *problem = json_array_get(problems, i);
        formatter_words(out, NULL, wire_text(problem, "message"), wire_text(problem, "command"));
    }
    formatter_figure(out, NULL, "Data short of copies", FORMAT_BYTES,
                     known(status, "degraded_bytes"));
    formatter_figure(out, NULL, "Data not on the disks", FORMAT_BYTES, known(status, "lost_bytes"));
    formatter_figure(out, NULL, "Copies of the metadata", FORMAT_COUNT,
                     known(status, "metadata.mirrors"));
    int64_t scrubbed = wire_integer(status, "scrub.finished_at");
    formatter_words(out, NULL, "Last scrub",
                    scrubbed ? units_time(scrubbed * SECOND_NS).text : "none yet");
    formatter_figure(out, NULL, "Unreadable files", FORMAT_COUNT,
                     known(status, "unreadable_files.count"));
    const json_t *paths = wire_get(status, "unreadable_files.paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        formatter_words(out, NULL, json_string_value(json_array_get(paths, i)), "unreadable");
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

static void show_disks(struct formatter *out, const json_t *status)
{
    formatter_section(out, NULL, "Disks");
    formatter_figure(out, NULL, "Files and folders", FORMAT_COUNT, known(status, "files.count"));
    formatter_figure(out, NULL, "Used", FORMAT_BYTES, known(status, "capacity.used_bytes"));
    formatter_figure(out, NULL, "Free", FORMAT_BYTES, known(status, "capacity.free_bytes"));
    formatter_figure(out, NULL, "Reclaimable", FORMAT_BYTES,
                     known(status, "capacity.reclaimable_bytes"));

    const json_t *disks = wire_get(status, "disks");
    size_t count = json_array_size(disks);
    AUTO(free) struct formatter_row *rows = NEW_ARRAY(struct formatter_row, count + 1);
    for (size_t i = 0; i < count; i++) {
        const json_t *disk = json_array_get(disks, i);
        double used = (double)wire_integer(disk, "used_bytes");
        double rest = fmax((double)wire_integer(disk, "capacity_bytes") - used, 0);
        rows[i] = (struct formatter_row){describe_disk(disk), {used, rest}};
    }
    buffer_printf(&out->html, "<div style='--c1:var(--rule)'>"); /* Free space is pale. */
    formatter_bars(out, "Fill", FORMAT_BYTES, (const char *const[]){"used", "free"}, 2, rows,
                   count);
    buffer_printf(&out->html, "</div>");
    for (size_t i = 0; i < count; i++)
        free((char *)rows[i].name);
}

static void show_classes(struct formatter *out, const json_t *classes)
{
    const struct formatter_row rows[] = {
        {"hot", {(double)wire_integer(classes, "hot.bytes")}},
        {"warm", {(double)wire_integer(classes, "warm.bytes")}},
        {"cold", {(double)wire_integer(classes, "cold.bytes")}},
    };
    formatter_section(out, NULL, "Classes");
    formatter_bars(out, "Data in each class", FORMAT_BYTES, (const char *const[]){"data"}, 1, rows,
                   COUNT_OF(rows));
}

static void show_backup(struct formatter *out, const json_t *backup)
{
    formatter_section(out, NULL, "Backup");
    if (!json_is_object(backup)) {
        formatter_words(out, NULL, "Goes to", "nowhere: this pool has no backup");
        return;
    }
    formatter_words(out, NULL, "Goes to", wire_text(backup, "url"));
    formatter_words(out, NULL, "State", wire_text(backup, "state"));
    if (*wire_text(backup, "last_error"))
        formatter_words(out, NULL, "Last error", wire_text(backup, "last_error"));
    formatter_figure(out, NULL, "Age of the newest generation", FORMAT_SECONDS,
                     known(backup, "age_seconds"));
    formatter_figure(out, NULL, "Lag", FORMAT_SECONDS, known(backup, "lag_seconds"));
    formatter_figure(out, NULL, "Still to send", FORMAT_BYTES, known(backup, "backlog_bytes"));
    formatter_figure(out, NULL, "Stored", FORMAT_BYTES, known(backup, "stored_bytes"));

    const json_t *savings = wire_get(backup, "savings");
    if (wire_integer(savings, "offered_bytes") == 0)
        return;
    const struct formatter_row rows[] = {
        {"deduplication", {fmax(known(savings, "deduplicated_bytes"), 0)}},
        {"compression", {fmax(known(savings, "compressed_bytes"), 0)}},
        {"similarity", {fmax(known(savings, "similar_bytes"), 0)}},
        {"deltas", {fmax(known(savings, "delta_bytes"), 0)}},
    };
    AUTO(free)
    char *title = memory_format(
        "Savings on %s", formatter_number(FORMAT_BYTES, known(savings, "offered_bytes")).text);
    formatter_bars(out, title, FORMAT_BYTES, (const char *const[]){"saved"}, 1, rows,
                   COUNT_OF(rows));
}

static int run(const struct cli *cli, struct error *error)
{
    if (!cli_has(cli, "output"))
        return cli_usage(error, "name the page to write, with -o FILE");
    struct plan_reader reader = {.cli = cli, .error = error};
    AUTO_RISK_REPORT struct risk_report report = {0};
    TRY(risk_report_fetch(&reader, &report));
    const json_t *status = report.status;

    AUTO(free) char *title = memory_format("tierfs report on %s", report.pool);
    AUTO(formatter_free) struct formatter *out = formatter_new(title);
    show_health(out, status);
    show_disks(out, status);
    copyset_map_draw(out, &report);
    if (json_is_object(wire_get(status, "classes")))
        show_classes(out, wire_get(status, "classes"));
    show_backup(out, wire_get(status, "backup"));
    risk_report_show(out, &report);
    TRY(formatter_save_page(out, cli_value(cli, "output"), error));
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
        .options =
            CLI_OPTIONS({"output", "FILE", "the HTML file to write", 'o'}, RISK_REPORT_OPTIONS),
        .least = 1,
        .most = 1,
        .run = run,
    },
    {0},
};
