/*
 * A set is the stripes of one scheme on the same disks. A failed disk is down for the time to
 * rebuild the fullest disk of its set, plus the delay if other disks have the room, or else the
 * time to fit a new one. With disks that fail at a rate r and are down for a share p of the time, a
 * set of n goes from j down to j + 1 at the rate r (n - j) B(n, j, p), where B is the binomial
 * distribution.
 *
 * Data is lost when one more disk is down than there is parity, or when exactly as many are down
 * and the rebuild meets a bad sector. A set that is degraded now adds the risk that it runs until
 * it is repaired. The sets' rates are added up, which errs high where they overlap.
 */
#include "backend/model/live/risk.h"

#include <math.h>

#include "backend/model/live/odds.h"
#include "backend/model/live/regulator.h"

#define YEAR UNITS_YEAR_SECONDS
#define SECTOR_BYTES 4096
/* How long data is taken to lie unread when nothing scrubs it. */
#define UNSCRUBBED_AGE YEAR

struct risk_terms risk_usual_terms(void)
{
    return (struct risk_terms){
        .disk_afr = RISK_DISK_AFR,
        .sector_mttf = 5e8 * YEAR, /* as in Luby et al., Liquid Cloud Storage */
        .replace_time = RISK_WEEKLY,
        .repair_rate = 100e6,
    };
}

static double repair_time(const struct risk_set *set, const struct risk_terms *terms)
{
    double copying = set->rebuild_bytes / terms->repair_rate;
    if (terms->bandwidth > 0)
        copying = fmax(copying, set->rebuild_bytes * (set->scheme.data + 1) / terms->bandwidth);
    return copying + (set->has_spare ? terms->repair_delay : terms->replace_time);
}

/* How often a year one more failure makes `down` of `disks`, each down `share` of the time. */
static double times_a_year(uint32_t disks, uint32_t down, double afr, double share)
{
    return afr * (disks - down + 1) * odds_binomial(disks, down - 1, share);
}

/* Expected numbers of events, which add up over sets. */
struct hazard {
    double disks;
    double sectors;
};

static double bad_sectors(const struct risk_set *set, const struct risk_terms *terms, double age)
{
    return set->data_bytes / SECTOR_BYTES * age / terms->sector_mttf;
}

static double bad_sector_chance(const struct risk_set *set, const struct risk_terms *terms)
{
    double age = terms->scrub_period > 0 ? terms->scrub_period / 2 : UNSCRUBBED_AGE;
    return -expm1(-bad_sectors(set, terms, age));
}

static struct hazard steady_hazard(const struct risk_set *set, const struct risk_terms *terms)
{
    struct scheme scheme = set->scheme;
    if (scheme.parity == 0)
        return (struct hazard){terms->disk_afr * scheme.data, bad_sectors(set, terms, YEAR)};
    /* At worst, lazy repair keeps every stripe one failure short of urgent. */
    uint32_t idle = 0;
    while (terms->lazy && !regulator_urgent(scheme, idle + 1))
        idle++;
    uint32_t disks = scheme_width(scheme) - idle;
    uint32_t parity = scheme.parity - idle;
    double down = terms->disk_afr * repair_time(set, terms) / YEAR;
    double share = down / (1 + down);
    return (struct hazard){
        times_a_year(disks, parity + 1, terms->disk_afr, share),
        times_a_year(disks, parity, terms->disk_afr, share) * bad_sector_chance(set, terms),
    };
}

/* The risk that a set which is degraded now runs until it is repaired. */
static struct hazard present_hazard(const struct risk_set *set, const struct risk_terms *terms)
{
    if (set->missing > set->scheme.parity)
        return (struct hazard){INFINITY, 0};
    uint32_t left = scheme_width(set->scheme) - set->missing;
    uint32_t spare = set->scheme.parity - set->missing;
    double fails = -expm1(-terms->disk_afr * repair_time(set, terms) / YEAR);
    double too_many = 0;
    for (uint32_t down = spare + 1; down <= left; down++)
        too_many += odds_binomial(left, down, fails);
    double bad = odds_binomial(left, spare, fails) * bad_sector_chance(set, terms);
    return (struct hazard){-log1p(-fmin(too_many, 1)), -log1p(-bad)};
}

struct risk risk_assess(const struct risk_set *sets, size_t count, const struct risk_terms *terms)
{
    struct hazard sum = {.disks = terms->disk_afr * terms->fatal_devices};
    double longest = 0;
    for (const struct risk_set *set = sets; set < sets + count; set++) {
        struct hazard steady = steady_hazard(set, terms);
        struct hazard present = set->missing ? present_hazard(set, terms) : (struct hazard){0};
        sum.disks += steady.disks + present.disks;
        sum.sectors += steady.sectors + present.sectors;
        longest = fmax(longest, repair_time(set, terms));
    }
    return (struct risk){-expm1(-sum.disks), -expm1(-sum.sectors), -expm1(-sum.disks - sum.sectors),
                         longest};
}

static double total_after(enum risk_change change, const struct risk_set *sets, size_t count,
                          struct risk_terms terms)
{
    AUTO(free) struct risk_set *changed = NEW_ARRAY(struct risk_set, count + 1);
    for (size_t i = 0; i < count; i++) {
        changed[i] = sets[i];
        changed[i].has_spare |= change == RISK_ADD_SPARE;
        if (change == RISK_SECOND_COPY && changed[i].scheme.parity == 0)
            changed[i].scheme.parity = 1;
    }
    if (change == RISK_SCRUB_WEEKLY)
        terms.scrub_period = RISK_WEEKLY;
    if (change == RISK_DELAY_LESS)
        terms.repair_delay = RISK_SHORT_DELAY;
    if (change == RISK_LIFT_BANDWIDTH)
        terms.bandwidth = 0;
    if (change == RISK_REPAIR_EAGERLY)
        terms.lazy = false;
    return risk_assess(changed, count, &terms).total;
}

enum risk_change risk_best_change(const struct risk_set *sets, size_t count,
                                  const struct risk_terms *terms, double *total)
{
    enum risk_change best = RISK_NO_CHANGE;
    *total = risk_assess(sets, count, terms).total;
    double worthwhile = 0.9 * *total;
    for (enum risk_change change = 0; change < RISK_NO_CHANGE; change++) {
        double after = total_after(change, sets, count, *terms);
        if (after < *total && after <= worthwhile) {
            best = change;
            *total = after;
        }
    }
    return best;
}

double risk_capacity(const double *capacities, size_t count, struct scheme scheme)
{
    /* Finds the most bytes for each shard position: no disk can take more than one position's. */
    double low = 0;
    double high = 0;
    for (size_t i = 0; i < count; i++)
        high += capacities[i];
    for (int step = 0; step < 64; step++) {
        double middle = (low + high) / 2;
        double room = 0;
        for (size_t i = 0; i < count; i++)
            room += fmin(capacities[i] / middle, 1);
        if (room >= scheme_width(scheme))
            low = middle;
        else
            high = middle;
    }
    return low * scheme.data;
}

bool risk_suggest_scheme(const double *capacities, size_t count, struct scheme *scheme)
{
    /* In order of preference: a later one must hold a twentieth more. */
    static const struct scheme candidates[] = {{6, 3}, {4, 2}, {10, 4}, {16, 4}};
    double needed = 1.2 * risk_capacity(capacities, count, (struct scheme){1, 1});
    bool found = false;
    for (size_t i = 0; i < COUNT_OF(candidates); i++) {
        double capacity = risk_capacity(capacities, count, candidates[i]);
        if (capacity > needed) {
            *scheme = candidates[i];
            needed = 1.05 * capacity;
            found = true;
        }
    }
    return found;
}
