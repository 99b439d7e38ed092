/*
 * What is known of each disk: its model, age and health, and when it joined and left. The failure
 * rates of adaptive redundancy and of lazy repair are reckoned from these, so they outlive the
 * disk.
 *
 * What a user types outranks smartctl's daily report, which outranks sysfs. A disk that is failing
 * is set to drain while it can still be read, and repair.c then empties it. That is done once, so
 * that a user can overrule it.
 */
#include "backend/upkeep/safety/facts.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/log.h"
#include "backend/base/text.h"
#include "backend/base/units.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/safety/safety.h"

/* Storing each day's hours would wake the metadata's disks for nothing. */
#define AGE_TOLERANCE_NS (7 * DAY_NS)

static const char *const health_names[] = {"unknown", "ok", "failing"};

static int load(void *context, struct sql *sql)
{
    struct facts *facts = context;

    return disk_facts_load(sql, &facts->disks, &facts->count);
}

int facts_load(struct volume *volume, struct facts *facts)
{
    return volume_with_sql(volume, VOLUME_READS, load, facts);
}

void facts_free(struct facts *facts)
{
    free(facts->disks);
}

struct disk_facts *facts_find(const struct facts *facts, uint32_t disk)
{
    for (size_t i = 0; i < facts->count; i++) {
        if (facts->disks[i].disk == disk)
            return &facts->disks[i];
    }
    return NULL;
}

/* Something learned of a disk. */
struct news {
    enum fact_source source;
    struct smart_report report;
    bool sets_health; /* even to unknown */
    bool insists;     /* a user handed it in, so it replaces all that was known */
};

static void learn(struct disk_facts *facts, const struct news *news)
{
    const struct smart_report *report = &news->report;

    if (report->model[0] && (news->insists || news->source >= facts->model_source)) {
        memcpy(facts->model, report->model, sizeof facts->model);
        facts->model_source = news->source;
    }
    if (report->power_on_hours >= 0 && (news->insists || news->source >= facts->age_source)) {
        int64_t born_ns = clock_now_ns() - report->power_on_hours * HOUR_NS;
        if (news->insists || !facts->age_source ||
            llabs(born_ns - facts->born_ns) > AGE_TOLERANCE_NS) {
            facts->born_ns = born_ns;
            facts->age_source = news->source;
            facts->power_on_hours = news->source == FACT_SMART ? report->power_on_hours : -1;
        }
    }
    if (report->health != HEALTH_UNKNOWN || news->sets_health) {
        facts->health = report->health;
        facts->drained &= facts->health == HEALTH_FAILING;
        memcpy(facts->complaint, report->complaint, sizeof facts->complaint);
    }
}

/* A disk that is missing counts as failed until it returns, as it may be replaced at any moment. */
static void record_service(struct disk_facts *facts, const struct disk_info *disk)
{
    if (disk)
        facts->failed =
            !disk->online || disk->traits.role == DISK_FAILED || facts->health == HEALTH_FAILING;
    if (disk && !facts->failed)
        facts->ended_ns = 0;
    else if (!facts->ended_ns)
        facts->ended_ns = clock_now_ns();
}

struct update {
    uint32_t id;
    const struct disk_info *disk; /* NULL if it has left */
    struct news news[2];
    bool drained;
    struct disk_facts result;
};

/* Under the volume's lock, so that a command and the task cannot undo each other. */
static int apply(void *context, struct sql *sql)
{
    struct update *update = context;
    AUTO_FACTS struct facts all = {0};

    TRY(load(&all, sql));

    const struct disk_facts *known = facts_find(&all, update->id);
    update->result = known ? *known
                           : (struct disk_facts){.disk = update->id,
                                                 .power_on_hours = -1,
                                                 .joined_ns = update->disk->added_ns};
    for (size_t i = 0; i < COUNT_OF(update->news) && update->news[i].source; i++)
        learn(&update->result, &update->news[i]);
    update->result.drained |= update->drained;
    record_service(&update->result, update->disk);
    return MIN(disk_facts_store(sql, &update->result), 0);
}

/* With too few others, a failing disk's copy of new data is still better than none. */
static int drain_if_failing(struct volume *volume, const struct disk_facts *facts,
                            struct error *error)
{
    if (facts->health != HEALTH_FAILING || facts->drained)
        return 0;

    struct pool *pool = volume_pool(volume);
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    struct disk_info *disk = disk_list_find(&disk_list, facts->disk);
    if (!disk || disk->traits.role != DISK_ACTIVE ||
        disk_list.usable - disk_usable(disk) <
            (size_t)settings_integer(pool_settings(pool), "copies"))
        return 0;
    log_warning("disk %u (%s) is failing and will be drained: %s", disk->id, disk->path,
                facts->complaint);
    disk->traits.role = DISK_DRAINING;
    TRY(pool_set_traits(pool, disk->id, &disk->traits, error));
    return volume_with_sql(volume, VOLUME_CHANGES, apply,
                           &(struct update){.id = disk->id, .disk = disk, .drained = true});
}

static int read_typed(const struct facts_changes *changes, struct news *news, struct error *error)
{
    struct smart_report *report = &news->report;

    *news = (struct news){FACT_TYPED, SMART_NOTHING, changes->health != NULL, true};
    if (changes->model && (!evidence_tidy_name(changes->model, report->model) || !report->model[0]))
        return error_set(error, -EINVAL, "a model has 1 to %d bytes", EVIDENCE_NAME_MAX);
    if (changes->age) {
        double seconds;
        TRY(units_parse_seconds(changes->age, &seconds, error));
        if (seconds > EVIDENCE_AGE_DAYS_MAX * 86400.0)
            return error_set(error, -EINVAL, "an age is at most 30y, not '%s'", changes->age);
        report->power_on_hours = (int64_t)(seconds / 3600);
    }
    while (changes->health && strcmp(changes->health, health_names[report->health]) != 0) {
        if (++report->health == COUNT_OF(health_names))
            return error_set(error, -EINVAL, "health is ok, failing or unknown, not '%s'",
                             changes->health);
    }
    if (report->health == HEALTH_FAILING)
        snprintf(report->complaint, sizeof report->complaint,
                 "it was marked so by tierfs disk set");
    return 0;
}

static int read_changes(const struct facts_changes *changes, struct update *update,
                        struct error *error)
{
    update->news[0] = (struct news){FACT_SMART, SMART_NOTHING, false, true};
    if (changes->smart)
        TRY(smart_parse(changes->smart->data, changes->smart->length, &update->news[0].report,
                        error));
    return read_typed(changes, &update->news[1], error);
}

int facts_check(const struct facts_changes *changes, struct error *error)
{
    return read_changes(changes, &(struct update){0}, error);
}

int facts_describe(struct volume *volume, uint32_t disk, const struct facts_changes *changes,
                   struct error *error)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(volume_pool(volume));
    struct update update = {.id = disk, .disk = disk_list_find(&disk_list, disk)};

    if (!update.disk)
        return error_set(error, -ENOENT, "disk %u has left the pool", disk);
    TRY(read_changes(changes, &update, error));

    int result = volume_with_sql(volume, VOLUME_CHANGES, apply, &update);
    if (result < 0)
        return error_system(error, result, "cannot record the facts of disk %u", disk);
    return drain_if_failing(volume, &update.result, error);
}

/* Returns whether it is a physical disk. smartctl's failures are usual: sleep, or no permission. */
static bool examine(struct settings *settings, struct update *update)
{
    struct smart_device device;

    if (!update->disk->online || smart_find_device(update->disk->device, &device) < 0)
        return false;
    update->news[0] = (struct news){.source = FACT_SYSFS, .report = SMART_NOTHING};
    memcpy(update->news[0].report.model, device.model, sizeof device.model);

    int64_t timeout_ns = settings_integer(settings, "disk.timeout");
    if (settings_integer(settings, "smart.period") > 0 &&
        smart_ask(&device, timeout_ns, &update->news[1].report, NULL) == 0)
        update->news[1].source = FACT_SMART;
    return true;
}

static int record_departures(struct volume *volume, const struct disk_list *disk_list,
                             const struct facts *facts)
{
    for (size_t i = 0; i < facts->count; i++) {
        const struct disk_facts *known = &facts->disks[i];
        if (!known->ended_ns && !disk_list_find(disk_list, known->disk))
            TRY(volume_with_sql(volume, VOLUME_COUNTS, apply, &(struct update){.id = known->disk}));
    }
    return 0;
}

int facts_task(struct safety *safety, struct job *job, struct error *error)
{
    int64_t period_ns = settings_integer(job->settings, "smart.period");
    safety->examined_ns = MIN(safety->examined_ns, clock_now_ns()); /* The clock may go back. */
    bool due =
        !safety->examined_ns || (period_ns && clock_now_ns() - safety->examined_ns >= period_ns);
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(job->pool);
    AUTO_FACTS struct facts facts = {0};

    TRY(facts_load(job->volume, &facts));
    for (size_t i = 0; i < disk_list.count; i++) {
        struct update update = {.id = disk_list.disks[i].id, .disk = &disk_list.disks[i]};
        const struct disk_facts *known = facts_find(&facts, update.id);
        bool examined = (due || !known) && examine(job->settings, &update);

        update.result = known ? *known : update.result;
        record_service(&update.result, update.disk);
        if (examined || !known || known->failed != update.result.failed)
            TRY(volume_with_sql(job->volume, VOLUME_COUNTS, apply, &update));
        TRY(drain_if_failing(job->volume, &update.result, error));
        TRY(job_check(job));
    }
    if (due)
        safety->examined_ns = clock_now_ns();
    if (period_ns > 0)
        job_due(job, safety->examined_ns + period_ns);
    return record_departures(job->volume, &disk_list, &facts);
}

bool facts_failing(struct volume *volume, uint32_t disk)
{
    AUTO_FACTS struct facts facts = {0};
    const struct disk_facts *known =
        facts_load(volume, &facts) < 0 ? NULL : facts_find(&facts, disk);

    return known && known->health == HEALTH_FAILING;
}

void facts_annotate(struct volume *volume, json_t *disks)
{
    AUTO_FACTS struct facts facts = {0};

    if (facts_load(volume, &facts) < 0)
        facts.count = 0;
    for (size_t i = 0; i < json_array_size(disks); i++) {
        json_t *disk = json_array_get(disks, i);
        const struct disk_facts *known =
            facts_find(&facts, json_integer_value(json_object_get(disk, "id")))
                ?: &(struct disk_facts){.power_on_hours = -1};

        json_object_set_new(disk, "model", text_json(known->model[0] ? known->model : NULL));
        json_object_set_new(disk, "age_days",
                            known->age_source
                                ? json_integer((clock_now_ns() - known->born_ns) / DAY_NS)
                                : json_null());
        json_object_set_new(disk, "power_on_hours",
                            known->power_on_hours >= 0 ? json_integer(known->power_on_hours)
                                                       : json_null());
        json_object_set_new(disk, "health",
                            json_string(health_names[known->health % COUNT_OF(health_names)]));
        json_object_set_new(disk, "complaint",
                            text_json(known->complaint[0] ? known->complaint : NULL));
    }
}
