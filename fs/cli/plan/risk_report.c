#include "fs/cli/plan/risk_report.h"

#include <math.h>
#include <string.h>

#include "backend/base/text.h"
#include "backend/model/live/risk.h"
#include "fs/cli/common/remote.h"
#include "fs/service/problems.h"

/* A pack, a catalog and a commit record. */
#define UPLOADS_PER_GENERATION 3

static double number(const json_t *object, const char *path)
{
    return json_number_value(wire_get(object, path));
}

static json_t *read_terms(struct plan_reader *reader)
{
    double afr = plan_share(reader, "disk-afr");
    plan_require(reader, afr > 0, "disk-afr", "must be more than 0");
    double sector_mttf = plan_seconds(reader, "sector-mttf");
    double replace_time = plan_seconds(reader, "replace-time");
    return json_pack("{sf sf sf sf}", "disk_afr", afr, "sector_mttf", sector_mttf, "replace_time",
                     replace_time, "repair_rate", plan_rate(reader, "repair-rate"));
}

/* One disk names a pool as well as a list of them does. */
static const char *short_name(const char *typed, const json_t *status)
{
    const json_t *disks = wire_get(status, "disks");
    for (size_t i = 0; strchr(typed, ':') && i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        if (strcmp(wire_text(disk, "state"), "online") == 0 &&
            strstr(typed, wire_text(disk, "path")))
            return wire_text(disk, "path");
    }
    return typed;
}

int risk_report_fetch(struct plan_reader *reader, struct risk_report *report)
{
    *report = (struct risk_report){.pool = reader->cli->operands[0]};
    AUTO(json_decref) json_t *terms = read_terms(reader);
    report->download_rate = plan_rate(reader, "download-rate");
    report->storage_price = plan_number(reader, "storage-price", 0, PLAN_PRICE_MAX);
    report->request_price = plan_number(reader, "request-price", 0, PLAN_PRICE_MAX);
    report->download_price = plan_number(reader, "download-price", 0, PLAN_PRICE_MAX);
    TRY(reader->result);

    struct error *error = reader->error;
    AUTO(remote_discard) struct remote *remote = NULL;
    TRY(remote_open(&(struct remote_options){report->pool, .read_only = true}, &remote, error));
    TRY(remote_request(remote, &(struct wire_request){"status", .result = &report->status}, error));
    TRY(remote_request(remote, &(struct wire_request){"durability", terms, .result = &report->odds},
                       error));
    report->pool = short_name(report->pool, report->status);
    return remote_close(TAKE(remote), error);
}

void risk_report_free(struct risk_report *report)
{
    json_decref(report->status);
    json_decref(report->odds);
}

/* One that goes down with a disk of the pool cannot be counted on when the pool needs it. */
static bool backup_is_apart(const json_t *status)
{
    return json_is_object(wire_get(status, "backup")) &&
           !problems_find(status, "backup_on_pool_device");
}

char *risk_report_line(const json_t *status)
{
    const json_t *durability = wire_get(status, "durability");
    double chance = number(durability, "backup_need_probability");
    AUTO(free)
    char *fill = memory_format(
        ", %s full", formatter_number(FORMAT_SHARE, number(durability, "assumed_fill")).text);
    return memory_format("yearly chance of %s is %s (if %s of disks fail a year%s)",
                         backup_is_apart(status) ? "needing the backup" : "losing some data",
                         formatter_number(FORMAT_CHANCE, chance).text,
                         formatter_number(FORMAT_SHARE, number(durability, "disk_afr")).text,
                         number(durability, "assumed_fill") > 0 ? fill : "");
}

char *risk_report_suggestion(const json_t *durability, const char *pool)
{
    const json_t *suggestion = wire_get(durability, "suggested_scheme");
    if (!json_is_object(suggestion))
        return NULL;
    AUTO(free) char *word = text_shell_word(pool);
    double gain =
        number(suggestion, "capacity_bytes") / number(suggestion, "copies_capacity_bytes");
    return memory_format("%.0f%% more cold data would fit, and outlast %.0f lost disks, with: "
                         "tierfs set %s cold.scheme=%s",
                         100 * (gain - 1), number(suggestion, "parity_shards"), word,
                         wire_text(suggestion, "scheme"));
}

static bool has_backup(const struct risk_report *report)
{
    return json_is_object(wire_get(report->status, "backup"));
}

static void show_chance(struct formatter *out, const struct risk_report *report)
{
    const json_t *odds = report->odds;
    formatter_section(out, NULL, "Durability");
    formatter_figure(out, "backup_need_probability",
                     backup_is_apart(report->status) ? "Yearly chance of needing the backup"
                                                     : "Yearly chance of losing some data",
                     FORMAT_CHANCE, number(odds, "backup_need_probability"));
    formatter_figure(out, "disk_failure_probability", "Through too many failed disks",
                     FORMAT_CHANCE, number(odds, "by_disks"));
    formatter_figure(out, "bad_sector_probability", "Through a bad sector in the last copy",
                     FORMAT_CHANCE, number(odds, "by_sectors"));
    formatter_figure(out, "copysets", "Sets of disks that hold data", FORMAT_COUNT,
                     (double)json_array_size(wire_get(odds, "copysets")));
    formatter_figure(out, "repair_seconds", "Longest repair", FORMAT_SECONDS,
                     number(odds, "longest_repair"));
    if (number(odds, "assumed_fill") > 0)
        formatter_assume(out, "The pool is empty, so these figures are for when it is %s full.",
                         formatter_number(FORMAT_SHARE, number(odds, "assumed_fill")).text);
    formatter_assume(
        out,
        "Each year %s of disks fail, independently. Fire, theft, a bad power supply and "
        "mistakes are not counted.",
        formatter_number(FORMAT_SHARE, number(odds, "disk_afr")).text);
    formatter_assume(
        out,
        "Repair starts after %s if other disks have room, or else after %s, and rebuilds "
        "%s unless upkeep.bandwidth is lower.",
        formatter_number(FORMAT_SECONDS, number(odds, "repair_delay")).text,
        formatter_number(FORMAT_SECONDS, number(odds, "replace_time")).text,
        formatter_number(FORMAT_RATE, number(odds, "repair_rate")).text);
    bool scrubbed = number(odds, "scrub_period") > 0;
    formatter_assume(out, "A 4 KiB sector lasts %s, and is %s%s.",
                     formatter_number(FORMAT_SECONDS, number(odds, "sector_mttf")).text,
                     scrubbed ? "scrubbed every " : "left unread for a year",
                     scrubbed ? formatter_number(FORMAT_SECONDS, number(odds, "scrub_period")).text
                              : "");
}

/* Only a running tierd knows the size of the backup. */
static double backup_bytes(const struct risk_report *report)
{
    double stored = number(report->status, "backup.stored_bytes");
    return stored > 0 ? stored : number(report->status, "capacity.used_bytes");
}

static void show_site_loss(struct formatter *out, const struct risk_report *report)
{
    const json_t *status = report->status;
    bool restorable = backup_is_apart(status) && number(status, "backup.generation_at") > 0;
    double used = number(status, "capacity.used_bytes");
    formatter_section(out, NULL, "If the site were lost now");
    formatter_figure(out, "site_loss_bytes", "Data lost", FORMAT_BYTES,
                     restorable ? fmin(number(status, "backup.backlog_bytes"), used) : used);
    formatter_figure(out, "site_loss_seconds", "Age of the oldest change lost", FORMAT_SECONDS,
                     restorable ? number(status, "backup.lag_seconds") : NAN);
    double download = restorable ? fmin(backup_bytes(report), used) : NAN;
    formatter_figure(out, "restore_seconds", "Time to restore", FORMAT_SECONDS,
                     restorable ? fmax(download / report->download_rate,
                                       used / number(report->odds, "repair_rate"))
                                : NAN);
    formatter_figure(out, "restore_cost", "Cost of the download", FORMAT_MONEY,
                     download / PLAN_TERABYTE * report->download_price);
    if (restorable)
        formatter_assume(out,
                         "New disks are at hand, and the download of %s runs at %s and costs %g a "
                         "terabyte. Waiting for an archive class is not counted.",
                         formatter_number(FORMAT_BYTES, download).text,
                         formatter_number(FORMAT_RATE, report->download_rate).text,
                         report->download_price);
    else
        formatter_assume(out, "Nothing could be restored: %s.",
                         backup_is_apart(status) ? "the backup has no generation yet"
                         : has_backup(report)    ? "the backup is on a device of the pool"
                                                 : "there is no backup");
}

static void show_bill(struct formatter *out, const struct risk_report *report)
{
    double uploads =
        UNITS_YEAR_SECONDS / 12 / number(report->odds, "backup_interval") * UPLOADS_PER_GENERATION;
    double storage = backup_bytes(report) / PLAN_TERABYTE * report->storage_price;
    double requests = uploads / 1e6 * report->request_price;
    formatter_section(out, NULL,
                      has_backup(report) ? "The monthly bill" : "What a backup would cost a month");
    formatter_figure(out, "monthly_storage_cost", "Storage", FORMAT_MONEY, storage);
    formatter_figure(out, "monthly_request_cost", "Uploads", FORMAT_MONEY, requests);
    formatter_figure(out, "monthly_cost", "In all", FORMAT_MONEY, storage + requests);
    formatter_assume(
        out,
        "The backup %s %s, at %g a terabyte. Something changes in every interval of %s, "
        "which takes %d uploads at %g a million.",
        number(report->status, "backup.stored_bytes") > 0 ? "holds" : "is as large as the data,",
        formatter_number(FORMAT_BYTES, backup_bytes(report)).text, report->storage_price,
        formatter_number(FORMAT_SECONDS, number(report->odds, "backup_interval")).text,
        UPLOADS_PER_GENERATION, report->request_price);
}

static void show_command(struct formatter *out, const struct risk_report *report,
                         const char *change, const char *verb, const char *rest)
{
    AUTO(free) char *word = text_shell_word(report->pool);
    AUTO(free) char *command = memory_format("tierfs %s %s %s", verb, word, rest);
    formatter_words(out, "change", "Change", change);
    formatter_words(out, "command", "Command", command);
}

static void show_best_change(struct formatter *out, const struct risk_report *report)
{
    static const struct {
        const char *change;
        const char *verb;
        const char *rest;
    } changes[RISK_NO_CHANGE] = {
        [RISK_SCRUB_WEEKLY] = {"Scrub every week.", "set", "scrub.period=7d"},
        [RISK_ADD_SPARE] = {"Add a disk, for repair to use.", "disk add", "DISK"},
        [RISK_DELAY_LESS] = {"Start repair sooner.", "set", "repair.delay=30m"},
        [RISK_LIFT_BANDWIDTH] = {"Let repair run faster.", "set", "upkeep.bandwidth=off"},
        [RISK_REPAIR_EAGERLY] = {"Repair at once.", "set", "repair.mode=eager"},
        [RISK_SECOND_COPY] = {"Keep two copies, on two disks.", "set", "copies=2"},
    };
    uint64_t best = wire_integer(report->odds, "change");
    if (best >= RISK_NO_CHANGE) {
        formatter_words(out, "change", "Change", "None would lower the chance by a tenth.");
        return;
    }
    show_command(out, report, changes[best].change, changes[best].verb, changes[best].rest);
    formatter_figure(out, "backup_need_probability", "Yearly chance after it", FORMAT_CHANCE,
                     number(report->odds, "after_change"));
}

/* A present fault comes first, then the lack of a backup, then a shared device; odds come last. */
static void show_advice(struct formatter *out, const struct risk_report *report)
{
    formatter_section(out, "advice", "What would help most");
    const json_t *status = report->status;
    const json_t *problem = json_array_get(wire_get(status, "problems"), 0);
    if (json_is_true(wire_get(status, "healthy")))
        problem = has_backup(report) ? problems_find(status, "backup_on_pool_device")
                                           ?: problems_find(status, "shared_device")
                                     : NULL;
    if (problem) {
        formatter_words(out, "change", "Fix this", wire_text(problem, "message"));
        formatter_words(out, "command", "Command", wire_text(problem, "command"));
    } else if (!has_backup(report)) {
        show_command(out, report, "Add a backup.", "set", "backup.url=URL");
    } else {
        show_best_change(out, report);
    }
    AUTO(free) char *suggestion = risk_report_suggestion(report->odds, report->pool);
    if (suggestion)
        formatter_words(out, NULL, "For more room", suggestion);
    json_object_set(out->json, "suggested_scheme", wire_get(report->odds, "suggested_scheme"));
}

void risk_report_show(struct formatter *out, const struct risk_report *report)
{
    show_chance(out, report);
    show_site_loss(out, report);
    show_bill(out, report);
    show_advice(out, report);
}
