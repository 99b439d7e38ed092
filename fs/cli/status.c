#include <inttypes.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/units.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"
#include "fs/cli/plan/risk_report.h"
#include "fs/cli/prometheus.h"

/* To keep to one screen. `disk list` and --json have the rest. */
#define DISKS_SHOWN 8
#define FILES_SHOWN 10

static struct units_text time_since(const json_t *object, const char *path)
{
    return units_duration((clock_now_ns() / SECOND_NS - wire_integer(object, path)) * SECOND_NS);
}

static void print_unreadable(const json_t *status)
{
    const json_t *paths = wire_get(status, "unreadable_files.paths");
    int64_t count = wire_integer(status, "unreadable_files.count");
    int64_t shown = (int64_t)MIN(json_array_size(paths), FILES_SHOWN);
    for (int64_t i = 0; i < shown; i++)
        output_line("      %s", json_string_value(json_array_get(paths, i)));
    if (count > shown)
        output_line("      and %" PRId64 " more", count - shown);
}

static void print_problems(const json_t *status)
{
    const json_t *problems = wire_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const json_t *problem = json_array_get(problems, i);
        bool notice = strcmp(wire_text(problem, "severity"), "notice") == 0;
        output_line("  %c %s", notice ? '-' : '!', wire_text(problem, "message"));
        if (strcmp(wire_text(problem, "kind"), "data_lost") == 0)
            print_unreadable(status);
        output_line("    run: %s", wire_text(problem, "command"));
    }
    if (json_array_size(problems) > 0)
        output_text("\n");
}

static void print_space(const json_t *status)
{
    const char *mount_point = wire_text(status, "mount_point");
    output_line("pool      %.8s, %s%s%s", wire_text(status, "pool_id"),
                *mount_point ? "mounted on " : "not mounted", mount_point,
                json_is_true(wire_get(status, "read_only")) ? ", read-only" : "");
    output_line("space     %s used by %" PRId64 " files and folders, %s free, %s reclaimable",
                wire_size(status, "capacity.used_bytes").text, wire_integer(status, "files.count"),
                wire_size(status, "capacity.free_bytes").text,
                wire_size(status, "capacity.reclaimable_bytes").text);
}

static void print_disks(const json_t *disks)
{
    size_t count = json_array_size(disks);
    size_t hidden = 0;
    const char *heading = "disks";
    for (size_t i = 0; i < count; i++) {
        const json_t *disk = json_array_get(disks, i);
        const char *state = wire_text(disk, "state");
        if (count > DISKS_SHOWN && strcmp(state, "online") == 0) {
            hidden++;
            continue;
        }
        output_line("%-9s %-2" PRId64 " %-8s %9s of %-9s  %s", heading, wire_integer(disk, "id"),
                    state, wire_size(disk, "used_bytes").text,
                    wire_size(disk, "capacity_bytes").text, wire_text(disk, "path"));
        heading = "";
    }
    if (hidden)
        output_line("%-9s %zu %sonline", heading, hidden, *heading ? "" : "more, all ");
}

static void print_redundancy(const json_t *redundancy)
{
    const json_t *groups = wire_get(redundancy, "groups");
    const json_t *transitions = wire_get(redundancy, "transitions");
    bool automatic = strcmp(wire_text(redundancy, "scheme"), "auto") == 0;
    for (size_t i = 0; automatic && i < json_array_size(groups); i++) {
        const json_t *group = json_array_get(groups, i);
        const char *scheme = wire_text(group, "scheme");
        size_t disks = json_array_size(wire_get(group, "disks"));
        output_line("%-9s %s on %zu disk%s", i == 0 ? "cold data" : "",
                    strcmp(scheme, "1+1") == 0 ? "too few for stripes, so copies" : scheme, disks,
                    disks == 1 ? "" : "s");
    }
    for (size_t i = 0; i < json_array_size(transitions); i++) {
        const json_t *it = json_array_get(transitions, i);
        output_line(
            "changing  %s to %s (%s, %s%s); done by %s", wire_text(it, "from"), wire_text(it, "to"),
            wire_text(it, "reason"), wire_text(it, "method"),
            json_is_true(wire_get(it, "urgent")) ? ", urgent" : "",
            units_time(MIN(wire_integer(it, "finishes_at"), INT64_MAX / SECOND_NS) * SECOND_NS)
                .text);
    }
    if (*wire_text(redundancy, "error"))
        output_line("          held up: %s", wire_text(redundancy, "error"));
}

static void print_upkeep(const json_t *status)
{
    const json_t *work = wire_get(status, "work");
    for (size_t i = 0; i < json_array_size(work); i++) {
        const json_t *task = json_array_get(work, i);
        output_line("working   %s: %s of %s", wire_text(task, "task"),
                    wire_size(task, "done_bytes").text, wire_size(task, "total_bytes").text);
    }
    if (wire_integer(status, "scrub.finished_at"))
        output_line("scrub     finished %s ago: %" PRId64 " bad blocks, %" PRId64 " healed",
                    time_since(status, "scrub.finished_at").text,
                    wire_integer(status, "scrub.bad_blocks"),
                    wire_integer(status, "scrub.healed_blocks"));
    else
        output_line("scrub     none has finished yet");
}

static void print_backup(const json_t *backup)
{
    output_line("backup    %s, %s", wire_text(backup, "url"), wire_text(backup, "state"));
    AUTO_BUFFER struct buffer line = {0};
    if (wire_integer(backup, "generation_at"))
        buffer_printf(&line, "the newest generation is %s old",
                      time_since(backup, "generation_at").text);
    else
        buffer_printf(&line, "no generation yet");
    if (json_is_true(wire_get(backup, "up_to_date")))
        buffer_printf(&line, "; nothing has changed since");
    else
        buffer_printf(&line, "; %s to send", wire_size(backup, "backlog_bytes").text);
    output_line("          %s", (char *)line.data);
    if (wire_integer(backup, "savings.offered_bytes")) {
        output_line("          %s stored; saved: %s by deduplication, %s by compression,",
                    wire_size(backup, "stored_bytes").text,
                    wire_size(backup, "savings.deduplicated_bytes").text,
                    wire_size(backup, "savings.compressed_bytes").text);
        output_line("          %s by similarity, %s by deltas",
                    wire_size(backup, "savings.similar_bytes").text,
                    wire_size(backup, "savings.delta_bytes").text);
    }
    if (*wire_text(backup, "last_error") && wire_integer(backup, "last_error_at"))
        output_line("          last error, %s ago: %s", time_since(backup, "last_error_at").text,
                    wire_text(backup, "last_error"));
}

static void print_classes(const json_t *status)
{
    output_line("classes   %s hot, %s warm, %s cold", wire_size(status, "classes.hot.bytes").text,
                wire_size(status, "classes.warm.bytes").text,
                wire_size(status, "classes.cold.bytes").text);
}

static void print_status(const json_t *status)
{
    output_line("%s", wire_text(status, "summary"));
    output_text("\n");
    print_problems(status);
    print_space(status);
    print_classes(status);
    print_disks(wire_get(status, "disks"));
    print_redundancy(wire_get(status, "redundancy"));
    print_upkeep(status);
    if (json_is_object(wire_get(status, "backup")))
        print_backup(wire_get(status, "backup"));
    AUTO(free) char *odds = risk_report_line(status);
    output_line("odds      %s", odds);
}

static int run_status(const struct cli *cli, struct error *error)
{
    TRY(cli_exclusive(cli, "json", "prometheus", error));
    AUTO(json_decref) json_t *status = NULL;
    struct remote_options pool = {cli->operands[0], .read_only = true};
    TRY(remote_once(&pool, &(struct wire_request){"status", .result = &status}, error));
    if (cli_has(cli, "json"))
        output_json(status);
    else if (cli_has(cli, "prometheus"))
        prometheus_print(status);
    else
        print_status(status);
    return json_is_true(wire_get(status, "healthy")) ? 0 : CLI_ATTENTION;
}

const struct cli_command status_commands[] = {
    {
        .name = "status",
        .usage = "[--json | --prometheus] POOL",
        .summary = "say whether the data is safe, and what to do if not",
        .details = "The exit status is 3 if the pool or its backup needs attention.",
        .example = "tierfs status /tank",
        .options =
            CLI_OPTIONS(CLI_OPTION_JSON, {"prometheus", NULL, "print metrics for Prometheus", 0}),
        .least = 1,
        .most = 1,
        .run = run_status,
    },
    {0},
};
