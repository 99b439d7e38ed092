#include "backend/model/simulators/deployment.h"

#include <errno.h>
#include <math.h>

#include "backend/base/random.h"

#define DISK_YEARS_LEAST 100
/* Each is a cohort, and the planner's work grows with their square. */
#define DELIVERIES_MAX 800
/* Spans shorter than a year are joined until they hold this many, or the truth would be noise. */
#define FAILURES_PER_POINT 50

struct point {
    double age_days;
    double rate;
};

/* Straight lines between the middles of the spans, and level beyond the first and the last. */
static double *true_rates(const struct evidence_model *model, uint32_t days)
{
    AUTO(free) struct point *points = NEW_ARRAY(struct point, model->span_count);
    size_t count = 0;
    struct evidence_span joined = {0};
    double age_sum = 0;

    for (size_t i = 0; i < model->span_count; i++) {
        const struct evidence_span *span = &model->spans[i];
        joined.days += span->days;
        joined.disk_days += span->disk_days;
        joined.failures += span->failures;
        age_sum += span->disk_days * (span->age_days + span->days / 2);

        bool enough = joined.failures >= FAILURES_PER_POINT || joined.days >= 360;
        if (joined.disk_days > 0 && (enough || i + 1 == model->span_count)) {
            points[count++] = (struct point){age_sum / joined.disk_days,
                                             joined.failures / joined.disk_days * DAYS_PER_YEAR};
            joined = (struct evidence_span){0};
            age_sum = 0;
        }
    }

    double *rates = NEW_ARRAY(double, days);
    size_t next = 0;
    for (uint32_t day = 0; day < days; day++) {
        while (next < count && points[next].age_days <= day)
            next++;
        struct point before = points[next > 0 ? next - 1 : 0];
        struct point after = points[next < count ? next : count - 1];
        double gap = after.age_days - before.age_days;
        double along = gap > 0 ? (day - before.age_days) / gap : 0;
        rates[day] = before.rate + along * (after.rate - before.rate);
    }
    return rates;
}

static void choose_models(const struct evidence *evidence, struct deployment *deployment)
{
    AUTO(free) bool *taken = NEW_ARRAY(bool, evidence->model_count + 1);

    while (deployment->model_count < DEPLOYMENT_MODELS_MAX) {
        const struct evidence_model *best = NULL;
        double most = DISK_YEARS_LEAST * DAYS_PER_YEAR;
        for (size_t i = 0; i < evidence->model_count; i++) {
            double disk_days = evidence_total(&evidence->models[i]).disk_days;
            if (!taken[i] && disk_days > most) {
                best = &evidence->models[i];
                most = disk_days;
            }
        }
        if (!best)
            return;
        taken[best - evidence->models] = true;
        deployment->models[deployment->model_count++].source = best;
    }
}

/* Part `index` of `whole` cut into `parts` that add up exactly. */
static uint32_t part(uint32_t whole, uint32_t parts, uint32_t index)
{
    return (uint32_t)((uint64_t)whole * (index + 1) / parts - (uint64_t)whole * index / parts);
}

static void arrive(struct deployment *deployment, struct arrival arrival)
{
    if (arrival.disks == 0)
        return;
    APPEND(deployment->arrivals, deployment->arrival_count, arrival);

    size_t at = deployment->arrival_count - 1;
    for (; at > 0 && deployment->arrivals[at - 1].day > arrival.day; at--)
        deployment->arrivals[at] = deployment->arrivals[at - 1];
    deployment->arrivals[at] = arrival;
}

static void schedule(struct deployment *deployment, struct arrival all, uint32_t last_day,
                     uint64_t *random)
{
    uint32_t days = last_day - all.day;
    uint32_t interval = MAX(7, days * deployment->model_count / DELIVERIES_MAX);
    uint32_t parts = all.batch ? 2 : days / interval + 1;

    for (uint32_t i = 0; i < parts; i++) {
        struct arrival arrival = all;
        arrival.disks = part(all.disks, parts, parts - 1 - i);
        if (i > 0)
            arrival.day += all.batch ? random_below(random, days + 1) : interval * i;
        arrive(deployment, arrival);
    }
}

int deployment_draw(const struct evidence *evidence, uint32_t disks, uint32_t days,
                    enum deployment_pattern pattern, uint64_t *random,
                    struct deployment *deployment, struct error *error)
{
    *deployment = (struct deployment){0};
    choose_models(evidence, deployment);
    if (deployment->model_count == 0)
        return error_set(error, -EINVAL,
                         "too little evidence to draw failures from: no model has run for over %d "
                         "drive years",
                         DISK_YEARS_LEAST);

    uint32_t count = (uint32_t)deployment->model_count;
    for (uint32_t i = 1; i < count; i++) {
        struct deployed_model *other = &deployment->models[random_below(random, i + 1)];
        struct deployed_model swapped = *other;
        *other = deployment->models[i];
        deployment->models[i] = swapped;
    }
    for (uint32_t i = 0; i < count; i++)
        deployment->models[i].rates = true_rates(deployment->models[i].source, days);

    /* A lone model is deployed both ways. The first of each way starts at once. */
    uint32_t lines = pattern == DEPLOY_MIXED ? MAX(count, 2) : count;
    for (uint32_t i = 0; i < lines; i++) {
        bool first = i < (pattern == DEPLOY_MIXED ? 2U : 1U);
        struct arrival all = {
            .day = first ? 0 : (uint32_t)random_below(random, days / 3 + 1),
            .model = i % count,
            .disks = part(disks, lines, lines - 1 - i),
            .batch = pattern == DEPLOY_STEP || (pattern == DEPLOY_MIXED && i % 2 == 0),
        };
        schedule(deployment, all, days * 2 / 3, random);
    }
    return 0;
}

void deployment_free(struct deployment *deployment)
{
    for (size_t i = 0; i < deployment->model_count; i++)
        free(deployment->models[i].rates);
    free(deployment->arrivals);
    *deployment = (struct deployment){0};
}

/* Skips from one failed disk to the next, so the cost follows the failures. */
uint32_t deployment_failures(uint32_t disks, double rate, uint64_t *random)
{
    uint32_t failures = 0;
    double passed = 0;

    while (rate > 0) {
        passed += floor(-log1p(-random_unit(random)) * DAYS_PER_YEAR / rate) + 1;
        if (passed > disks)
            break;
        failures++;
    }
    return failures;
}
