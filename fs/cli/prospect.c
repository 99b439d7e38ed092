#include "fs/cli/prospect.h"

#include <math.h>
#include <string.h>

#include "backend/base/text.h"
#include "backend/model/live/risk.h"
#include "fs/cli/remote.h"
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

int prospect_fetch(struct plan_reader *reader, struct prospect *prospect)
{
    *prospect = (struct prospect){.pool = reader->cli->operands[0]};
    AUTO(json_decref) json_t *terms = read_terms(reader);
    prospect->download_rate = plan_rate(reader, "download-rate");
    prospect->storage_price = plan_number(reader, "storage-price", 0, PLAN_PRICE_MAX);
    prospect->request_price = plan_number(reader, "request-price", 0, PLAN_PRICE_MAX);
    prospect->download_price = plan_number(reader, "download-price", 0, PLAN_PRICE_MAX);
    TRY(reader->result);

    struct error *error = reader->error;
    AUTO(remote_discard) struct remote *remote = NULL;
    TRY(remote_open(&(struct remote_options){prospect->pool, .read_only = true}, &remote, error));
    TRY(remote_request(remote, &(struct wire_request){"status", .result = &prospect->status},
                       error));
    TRY(remote_request(
        remote, &(struct wire_request){"durability", terms, .result = &prospect->odds}, error));
    prospect->pool = short_name(prospect->pool, prospect->status);
    return remote_close(TAKE(remote), error);
}

void prospect_free(struct prospect *prospect)
{
    json_decref(prospect->status);
    json_decref(prospect->odds);
}

/* One that goes down with a disk of the pool cannot be counted on when the pool needs it. */
static bool backup_is_apart(const json_t *status)
{
    return json_is_object(wire_get(status, "backup")) &&
           !problems_find(status, "backup_on_pool_device");
}

char *prospect_line(const json_t *status)
{
    const json_t *durability = wire_get(status, "durability");
    double chance = number(durability, "backup_need_probability");
    AUTO(free)
    char *fill = memory_format(", %s full",
                               sheet_format(SHEET_SHARE, number(durability, "assumed_fill")).text);
    return memory_format("yearly chance of %s is %s (if %s of disks fail a year%s)",
                         backup_is_apart(status) ? "needing the backup" : "losing some data",
                         sheet_format(SHEET_CHANCE, chance).text,
                         sheet_format(SHEET_SHARE, number(durability, "disk_afr")).text,
                         number(durability, "assumed_fill") > 0 ? fill : "");
}

char *prospect_suggestion(const json_t *durability, const char *pool)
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

static bool has_backup(const struct prospect *prospect)
{
    return json_is_object(wire_get(prospect->status, "backup"));
}

static void show_chance(struct sheet *sheet, const struct prospect *prospect)
{
    const json_t *odds = prospect->odds;
    sheet_section(sheet, NULL, "Durability");
    sheet_figure(sheet, "backup_need_probability",
                 backup_is_apart(prospect->status) ? "Yearly chance of needing the backup"
                                                   : "Yearly chance of losing some data",
                 SHEET_CHANCE, number(odds, "backup_need_probability"));
    sheet_figure(sheet, "disk_failure_probability", "Through too many failed disks", SHEET_CHANCE,
                 number(odds, "by_disks"));
    sheet_figure(sheet, "bad_sector_probability", "Through a bad sector in the last copy",
                 SHEET_CHANCE, number(odds, "by_sectors"));
    sheet_figure(sheet, "copysets", "Sets of disks that hold data", SHEET_COUNT,
                 (double)json_array_size(wire_get(odds, "copysets")));
    sheet_figure(sheet, "repair_seconds", "Longest repair", SHEET_SECONDS,
                 number(odds, "longest_repair"));
    if (number(odds, "assumed_fill") > 0)
        sheet_assume(sheet, "The pool is empty, so these figures are for when it is %s full.",
                     sheet_format(SHEET_SHARE, number(odds, "assumed_fill")).text);
    sheet_assume(sheet,
                 "Each year %s of disks fail, independently. Fire, theft, a bad power supply and "
                 "mistakes are not counted.",
                 sheet_format(SHEET_SHARE, number(odds, "disk_afr")).text);
    sheet_assume(sheet,
                 "Repair starts after %s if other disks have room, or else after %s, and rebuilds "
                 "%s unless upkeep.bandwidth is lower.",
                 sheet_format(SHEET_SECONDS, number(odds, "repair_delay")).text,
                 sheet_format(SHEET_SECONDS, number(odds, "replace_time")).text,
                 sheet_format(SHEET_RATE, number(odds, "repair_rate")).text);
    bool scrubbed = number(odds, "scrub_period") > 0;
    sheet_assume(sheet, "A 4 KiB sector lasts %s, and is %s%s.",
                 sheet_format(SHEET_SECONDS, number(odds, "sector_mttf")).text,
                 scrubbed ? "scrubbed every " : "left unread for a year",
                 scrubbed ? sheet_format(SHEET_SECONDS, number(odds, "scrub_period")).text : "");
}

/* Only a running tierd knows the size of the backup. */
static double backup_bytes(const struct prospect *prospect)
{
    double stored = number(prospect->status, "backup.stored_bytes");
    return stored > 0 ? stored : number(prospect->status, "capacity.used_bytes");
}

static void show_site_loss(struct sheet *sheet, const struct prospect *prospect)
{
    const json_t *status = prospect->status;
    bool restorable = backup_is_apart(status) && number(status, "backup.generation_at") > 0;
    double used = number(status, "capacity.used_bytes");
    sheet_section(sheet, NULL, "If the site were lost now");
    sheet_figure(sheet, "site_loss_bytes", "Data lost", SHEET_BYTES,
                 restorable ? fmin(number(status, "backup.backlog_bytes"), used) : used);
    sheet_figure(sheet, "site_loss_seconds", "Age of the oldest change lost", SHEET_SECONDS,
                 restorable ? number(status, "backup.lag_seconds") : NAN);
    double download = restorable ? fmin(backup_bytes(prospect), used) : NAN;
    sheet_figure(sheet, "restore_seconds", "Time to restore", SHEET_SECONDS,
                 restorable ? fmax(download / prospect->download_rate,
                                   used / number(prospect->odds, "repair_rate"))
                            : NAN);
    sheet_figure(sheet, "restore_cost", "Cost of the download", SHEET_MONEY,
                 download / PLAN_TERABYTE * prospect->download_price);
    if (restorable)
        sheet_assume(sheet,
                     "New disks are at hand, and the download of %s runs at %s and costs %g a "
                     "terabyte. Waiting for an archive class is not counted.",
                     sheet_format(SHEET_BYTES, download).text,
                     sheet_format(SHEET_RATE, prospect->download_rate).text,
                     prospect->download_price);
    else
        sheet_assume(sheet, "Nothing could be restored: %s.",
                     backup_is_apart(status) ? "the backup has no generation yet"
                     : has_backup(prospect)  ? "the backup is on a device of the pool"
                                             : "there is no backup");
}

static void show_bill(struct sheet *sheet, const struct prospect *prospect)
{
    double uploads = UNITS_YEAR_SECONDS / 12 / number(prospect->odds, "backup_interval") *
                     UPLOADS_PER_GENERATION;
    double storage = backup_bytes(prospect) / PLAN_TERABYTE * prospect->storage_price;
    double requests = uploads / 1e6 * prospect->request_price;
    sheet_section(sheet, NULL,
                  has_backup(prospect) ? "The monthly bill" : "What a backup would cost a month");
    sheet_figure(sheet, "monthly_storage_cost", "Storage", SHEET_MONEY, storage);
    sheet_figure(sheet, "monthly_request_cost", "Uploads", SHEET_MONEY, requests);
    sheet_figure(sheet, "monthly_cost", "In all", SHEET_MONEY, storage + requests);
    sheet_assume(sheet,
                 "The backup %s %s, at %g a terabyte. Something changes in every interval of %s, "
                 "which takes %d uploads at %g a million.",
                 number(prospect->status, "backup.stored_bytes") > 0 ? "holds"
                                                                     : "is as large as the data,",
                 sheet_format(SHEET_BYTES, backup_bytes(prospect)).text, prospect->storage_price,
                 sheet_format(SHEET_SECONDS, number(prospect->odds, "backup_interval")).text,
                 UPLOADS_PER_GENERATION, prospect->request_price);
}

static void show_command(struct sheet *sheet, const struct prospect *prospect, const char *change,
                         const char *verb, const char *rest)
{
    AUTO(free) char *word = text_shell_word(prospect->pool);
    AUTO(free) char *command = memory_format("tierfs %s %s %s", verb, word, rest);
    sheet_words(sheet, "change", "Change", change);
    sheet_words(sheet, "command", "Command", command);
}

static void show_best_change(struct sheet *sheet, const struct prospect *prospect)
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
    uint64_t best = wire_integer(prospect->odds, "change");
    if (best >= RISK_NO_CHANGE) {
        sheet_words(sheet, "change", "Change", "None would lower the chance by a tenth.");
        return;
    }
    show_command(sheet, prospect, changes[best].change, changes[best].verb, changes[best].rest);
    sheet_figure(sheet, "backup_need_probability", "Yearly chance after it", SHEET_CHANCE,
                 number(prospect->odds, "after_change"));
}

/* A present fault comes first, then the lack of a backup, then a shared device; odds come last. */
static void show_advice(struct sheet *sheet, const struct prospect *prospect)
{
    sheet_section(sheet, "advice", "What would help most");
    const json_t *status = prospect->status;
    const json_t *problem = json_array_get(wire_get(status, "problems"), 0);
    if (json_is_true(wire_get(status, "healthy")))
        problem = has_backup(prospect) ? problems_find(status, "backup_on_pool_device")
                                             ?: problems_find(status, "shared_device")
                                       : NULL;
    if (problem) {
        sheet_words(sheet, "change", "Mend this", wire_text(problem, "message"));
        sheet_words(sheet, "command", "Command", wire_text(problem, "command"));
    } else if (!has_backup(prospect)) {
        show_command(sheet, prospect, "Add a backup.", "set", "backup.url=URL");
    } else {
        show_best_change(sheet, prospect);
    }
    AUTO(free) char *suggestion = prospect_suggestion(prospect->odds, prospect->pool);
    if (suggestion)
        sheet_words(sheet, NULL, "For more room", suggestion);
    json_object_set(sheet->json, "suggested_scheme", wire_get(prospect->odds, "suggested_scheme"));
}

void prospect_show(struct sheet *sheet, const struct prospect *prospect)
{
    show_chance(sheet, prospect);
    show_site_loss(sheet, prospect);
    show_bill(sheet, prospect);
    show_advice(sheet, prospect);
}
