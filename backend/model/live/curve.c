#include "backend/model/live/curve.h"

#include <math.h>

#define BINS ((EVIDENCE_AGE_DAYS_MAX + 366) / CURVE_STEP_DAYS + 1)
#define REACH_LEAST (60 / CURVE_STEP_DAYS)
#define REACH_MOST (365 / CURVE_STEP_DAYS)
/* PACEMAKER finds a few thousand disks enough to tell a rate. Below a third, say nothing. */
#define DISK_DAYS_WANTED (3000.0 * 60)
#define DISK_DAYS_LEAST (1000.0 * 60)
#define Z_95 1.96
#define Z_99_ONE_SIDED 2.326

struct bin {
    double disk_days;
    double failures;
    uint64_t edition; /* of the curve when `point` was worked out */
    struct curve_point point;
};

struct curve {
    uint64_t edition;
    long used;  /* bins, up to the last with any evidence */
    long known; /* bins, up to the last that enough disks have reached; -1 if not worked out */
    struct bin bins[BINS];
};

struct curve *curve_new(void)
{
    struct curve *curve = NEW(struct curve);

    curve->edition = 1;
    return curve;
}

void curve_free(struct curve *curve)
{
    free(curve);
}

void curve_add(struct curve *curve, struct evidence_span span)
{
    double start = span.age_days / CURVE_STEP_DAYS;
    double end = (span.age_days + span.days) / CURVE_STEP_DAYS;

    if (span.disk_days <= 0 || start < 0 || span.age_days > EVIDENCE_AGE_DAYS_MAX)
        return;
    for (long i = (long)start; i < BINS && (double)i < end; i++) {
        double share = (MIN(end, (double)i + 1) - MAX(start, (double)i)) / (end - start);
        curve->bins[i].disk_days += share * span.disk_days;
        curve->bins[i].failures += share * span.failures;
        curve->used = MAX(curve->used, i + 1);
    }
    curve->edition++;
    curve->known = -1;
}

void curve_add_model(struct curve *curve, const struct evidence_model *model)
{
    for (size_t i = 0; i < model->span_count; i++)
        curve_add(curve, model->spans[i]);
}

/* A few old disks must not let the young ones' rate pass for theirs. */
static long known_bins(struct curve *curve)
{
    if (curve->known < 0) {
        double older = 0;
        long i = curve->used;

        while (i > 0 && older < DISK_DAYS_LEAST)
            older += curve->bins[--i].disk_days;
        curve->known = older < DISK_DAYS_LEAST ? 0 : MIN(curve->used, i + REACH_LEAST);
    }
    return curve->known;
}

/* Widens the reach around a bin until it holds enough; returns the disk-days in it. */
static double gather(const struct curve *curve, long centre, long *reach)
{
    double disk_days = curve->bins[centre].disk_days;

    for (*reach = 1; *reach < REACH_MOST; ++*reach) {
        if (*reach >= REACH_LEAST && disk_days >= DISK_DAYS_WANTED)
            break;
        if (centre - *reach >= 0)
            disk_days += curve->bins[centre - *reach].disk_days;
        if (centre + *reach < curve->used)
            disk_days += curve->bins[centre + *reach].disk_days;
    }
    return disk_days;
}

/* The Poisson mean `z` standard deviations from a count, after Wilson and Hilferty. */
static double poisson_bound(double count, double z)
{
    if (count <= 0)
        return 0;
    double root = 1 - 1 / (9 * count) + z / (3 * sqrt(count));
    return root > 0 ? count * root * root * root : 0;
}

static struct curve_point smooth(const struct curve *curve, long centre)
{
    long reach;
    double disk_days = 0;
    double squared = 0;
    double failures = 0;
    double age = 0;

    if (curve->bins[centre].disk_days <= 0 || gather(curve, centre, &reach) < DISK_DAYS_LEAST)
        return (struct curve_point){0};
    for (long i = MAX(0, centre - reach + 1); i < MIN(curve->used, centre + reach); i++) {
        double distance = (double)(i - centre) / (double)reach;
        double weight = 1 - distance * distance;
        disk_days += weight * curve->bins[i].disk_days;
        squared += weight * weight * curve->bins[i].disk_days;
        failures += weight * curve->bins[i].failures;
        age += weight * curve->bins[i].disk_days * ((double)i + 0.5);
    }

    /* Weighted evidence is as sure as this much unweighted evidence would be. */
    double years = disk_days * disk_days / squared / DAYS_PER_YEAR;
    double count = failures / disk_days * DAYS_PER_YEAR * years;
    return (struct curve_point){
        .known = true,
        .rate = count / years,
        .lower = poisson_bound(count, -Z_95) / years,
        .upper = poisson_bound(count + 1, Z_95) / years,
        .error = sqrt(MAX(count, 1)) / years,
        .age_days = age / disk_days * CURVE_STEP_DAYS,
        .reach_days = (double)reach * CURVE_STEP_DAYS,
    };
}

struct curve_point curve_at(struct curve *curve, double age_days)
{
    if (!(age_days >= 0 && age_days < (double)known_bins(curve) * CURVE_STEP_DAYS))
        return (struct curve_point){0};

    long index = (long)(age_days / CURVE_STEP_DAYS);
    struct bin *bin = &curve->bins[index];
    if (bin->edition != curve->edition) {
        bin->point = smooth(curve, index);
        bin->edition = curve->edition;
    }
    return bin->point;
}

double curve_slope(struct curve *curve, double age_days)
{
    struct curve_point now = curve_at(curve, age_days);
    /* Far enough back that the two points share no failure, if the curve is that long. */
    struct curve_point before = curve_at(curve, MAX(0, age_days - 2 * now.reach_days));

    if (!now.known || !before.known || now.age_days - before.age_days < CURVE_STEP_DAYS)
        return 0;

    double change = now.rate - before.rate;
    double real = MAX(0, fabs(change) - hypot(now.error, before.error));
    return copysign(real, change) / (now.age_days - before.age_days);
}

bool curve_contradicted(struct curve *curve, const struct evidence_model *disks)
{
    double expected = 0;
    double failures = 0;

    for (size_t i = 0; i < disks->span_count; i++) {
        const struct evidence_span *span = &disks->spans[i];
        struct curve_point point = curve_at(curve, span->age_days + span->days / 2);
        expected += point.upper * span->disk_days / DAYS_PER_YEAR;
        failures += point.known ? span->failures : 0;
    }
    return failures >= 2 && poisson_bound(failures, -Z_99_ONE_SIDED) > expected;
}
