/*
 * A disk's curve is the imported model that evidence_match() finds for it, plus the history of that
 * model in this pool, of present and former disks. A disk has none if its model or age is unknown,
 * if it is failing, or if the pool's own failures contradict the imported curve. The planner then
 * keeps it in the default scheme.
 */
#include "backend/upkeep/adaptive/rates.h"

#include <errno.h>
#include <math.h>
#include <strings.h>

#include "backend/base/clock.h"
#include "backend/base/text.h"
#include "backend/upkeep/jobs/disk_list.h"

#define HISTORY_SPAN_DAYS 30
#define IMPORTED_SPANS_MAX 100000

struct rates {
    struct facts facts;
    struct evidence imported;
    struct evidence history;
    struct curve **curves; /* all that were handed out */
    size_t curve_count;
};

static int load_imported(void *context, struct sql *sql)
{
    return disk_rates_load(sql, context);
}

static const struct evidence_model *named(const struct evidence *evidence, const char *name)
{
    const struct evidence_model *model = evidence_match(evidence, name, false);

    return model && strcasecmp(model->name, name) == 0 ? model : NULL;
}

struct import {
    const struct evidence *evidence;
    bool only;
    struct error *error;
};

static int import(void *context, struct sql *sql)
{
    const struct import *order = context;
    AUTO_EVIDENCE struct evidence before = {0};
    AUTO_EVIDENCE struct evidence after = {0};
    size_t spans = 0;

    if (!order->only)
        TRY(disk_rates_load(sql, &before));
    TRY(evidence_merge(&after, order->evidence, order->error));
    for (size_t i = 0; i < before.model_count; i++) {
        if (!named(order->evidence, before.models[i].name))
            TRY(evidence_merge(&after, &(struct evidence){&before.models[i], 1}, order->error));
    }
    for (size_t i = 0; i < after.model_count; i++)
        spans += after.models[i].span_count;
    if (spans > IMPORTED_SPANS_MAX)
        return error_set(order->error, -E2BIG, "a pool keeps at most %d rows of failure rates",
                         IMPORTED_SPANS_MAX);
    return disk_rates_store(sql, &after);
}

int rates_import(struct volume *volume, const struct evidence *evidence, bool only,
                 struct error *error)
{
    struct error why = {0};
    int result =
        volume_with_sql(volume, VOLUME_CHANGES, import, &(struct import){evidence, only, &why});

    if (result < 0)
        return why.code ? error_set(error, result, "%s", why.message)
                        : error_system(error, result, "cannot store the failure rates");
    return volume_commit(volume, error);
}

/* Only the time in this pool counts: a disk that had failed before would not have come. */
static int add_service(struct evidence *history, const struct disk_facts *disk)
{
    double first = MAX(0, (double)(disk->joined_ns - disk->born_ns) / DAY_NS);
    double last = (double)((disk->ended_ns ?: clock_now_ns()) - disk->born_ns) / DAY_NS;

    last = MIN(MAX(last, first), EVIDENCE_AGE_DAYS_MAX);
    for (int step = (int)(first / HISTORY_SPAN_DAYS); step * HISTORY_SPAN_DAYS <= last; step++) {
        double start = step * HISTORY_SPAN_DAYS;
        double failures = disk->failed && last < start + HISTORY_SPAN_DAYS;
        double days = MIN(last, start + HISTORY_SPAN_DAYS) - MAX(first, start);
        struct evidence_span span = {start, HISTORY_SPAN_DAYS, MAX(days, failures), failures};
        TRY(evidence_add(history, disk->model, span, NULL));
    }
    return 0;
}

int rates_load(struct volume *volume, struct rates **loaded)
{
    AUTO(rates_free) struct rates *rates = NEW(struct rates);

    TRY(facts_load(volume, &rates->facts));
    TRY(volume_with_sql(volume, VOLUME_READS, load_imported, &rates->imported));
    for (size_t i = 0; i < rates->facts.count; i++) {
        const struct disk_facts *disk = &rates->facts.disks[i];
        if (disk->model[0] && disk->age_source)
            TRY(add_service(&rates->history, disk));
    }
    *loaded = TAKE(rates);
    return 0;
}

void rates_free(struct rates *rates)
{
    for (size_t i = 0; i < rates->curve_count; i++)
        curve_free(rates->curves[i]);
    free(rates->curves);
    facts_free(&rates->facts);
    evidence_free(&rates->imported);
    evidence_free(&rates->history);
    free(rates);
}

struct disk_rate rates_of(struct rates *rates, const struct disk_info *disk)
{
    const struct disk_facts *facts = facts_find(&rates->facts, disk->id);

    if (!facts || !facts->model[0])
        return (struct disk_rate){.doubt = "its model is unknown"};
    if (!facts->age_source)
        return (struct disk_rate){.doubt = "its age is unknown"};
    if (facts->health == HEALTH_FAILING)
        return (struct disk_rate){.doubt = "it is failing"};

    const struct evidence_model *imported =
        evidence_match(&rates->imported, facts->model, disk->traits.medium == DISK_HDD);
    const struct evidence_model *own = named(&rates->history, facts->model);
    struct disk_rate rate = {.born_day = (double)facts->born_ns / DAY_NS,
                             .source = imported ? imported->name : NULL};
    struct curve *curve = curve_new();

    APPEND(rates->curves, rates->curve_count, curve);
    if (imported)
        curve_add_model(curve, imported);
    /* A bad batch would drown among the thousands of disks behind an imported curve. */
    if (own && curve_contradicted(curve, own)) {
        rate.doubt = "its model fails more often here than the imported rates say";
        return rate;
    }
    if (own)
        curve_add_model(curve, own);
    rate.curve = curve;
    return rate;
}

static json_t *models_json(const struct evidence *evidence)
{
    json_t *models = json_array();

    for (size_t i = 0; i < evidence->model_count; i++) {
        struct evidence_span total = evidence_total(&evidence->models[i]);
        json_array_append_new(
            models, json_pack("{so sI sI sI sI}", "model", text_json(evidence->models[i].name),
                              "first_age_days", (json_int_t)total.age_days, "last_age_days",
                              (json_int_t)(total.age_days + total.days), "drive_days",
                              (json_int_t)llround(total.disk_days), "failures",
                              (json_int_t)total.failures));
    }
    return models;
}

static json_t *real_if(bool known, double value)
{
    return known ? json_real(value) : json_null();
}

static json_t *disk_json(struct rates *rates, const struct disk_info *disk)
{
    struct disk_rate rate = rates_of(rates, disk);
    struct curve_point point = {0};

    if (rate.curve)
        point = curve_at(rate.curve, MAX(0, (double)clock_now_ns() / DAY_NS - rate.born_day));
    if (rate.curve && !point.known)
        rate.doubt = "there is too little evidence for its model at this age";
    return json_pack("{sI so so so so so}", "id", (json_int_t)disk->id, "source",
                     text_json(rate.source), "afr", real_if(point.known, point.rate), "afr_lower",
                     real_if(point.known, point.lower), "afr_upper",
                     real_if(point.known, point.upper), "doubt", text_json(rate.doubt));
}

int rates_json(struct volume *volume, json_t *result, struct error *error)
{
    AUTO(rates_free) struct rates *rates = NULL;
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(volume_pool(volume));
    int loaded = rates_load(volume, &rates);

    if (loaded < 0)
        return error_system(error, loaded, "cannot read the failure rates");

    json_t *disks = json_array();
    for (size_t i = 0; i < disk_list.count; i++)
        json_array_append_new(disks, disk_json(rates, &disk_list.disks[i]));
    facts_annotate(volume, disks);
    json_object_set_new(result, "disks", disks);
    json_object_set_new(result, "imported", models_json(&rates->imported));
    json_object_set_new(result, "history", models_json(&rates->history));
    return 0;
}
