#include "backend/model/live/outlook.h"

#include <math.h>

/* For disks so empty that their transitions take no time. */
#define LEAD_DAYS_LEAST 30
#define STAY_DAYS_LEAST 90
/* Past its infancy a disk's rate may still drift down, but not by half in this time. */
#define SETTLED_DAYS 90
#define ENTRY_MARGIN 1.25

static struct outlook worse(struct outlook worst, struct curve_point point, double rise)
{
    return (struct outlook){MAX(worst.lower, point.lower + rise),
                            MAX(worst.rate, point.rate + rise),
                            MAX(worst.upper, point.upper + rise)};
}

struct outlook outlook_over(const struct cohort *cohort, bool batch, double today, double days)
{
    const struct outlook unknown = {INFINITY, INFINITY, INFINITY};
    struct outlook worst = {0};
    struct curve_point last = {0};
    double age = today - cohort->born_day;
    double reached = age;

    if (!cohort->curve)
        return unknown;
    /* Yesterday is the last day of which a batch has seen anything. */
    age = MAX(0, age - 1);
    days = MIN(days, EVIDENCE_AGE_DAYS_MAX);
    for (int step = 0; step * CURVE_STEP_DAYS < days + CURVE_STEP_DAYS; step++) {
        double ahead = age + MIN(days, step * CURVE_STEP_DAYS);
        struct curve_point point = curve_at(cohort->curve, ahead);
        if (!point.known) {
            if (!batch || !last.known)
                return unknown;
            double rise =
                MAX(0, curve_slope(cohort->curve, reached)) * (age + days - last.age_days);
            return worse(worst, last, rise);
        }
        worst = worse(worst, point, 0);
        last = point;
        reached = ahead;
    }
    return worst;
}

/* Any method reads and writes a disk's contents about once each, or less. */
static double days_to_move(const struct policy *policy, const struct cohort *cohort, double share)
{
    return 2 * cohort->stored_bytes / (share * policy->disk_bytes_per_day);
}

static double lead_days(const struct policy *policy, const struct cohort *cohort)
{
    return MAX(LEAD_DAYS_LEAST, days_to_move(policy, cohort, policy->peak_io));
}

double outlook_to_stay(const struct policy *policy, const struct cohort *cohort, bool batch,
                       double today)
{
    if (policy->reactive)
        return outlook_over(cohort, batch, today, 0).rate;
    return outlook_over(cohort, batch, today, lead_days(policy, cohort)).upper / policy->warning;
}

double outlook_to_enter(const struct policy *policy, const struct cohort *cohort, bool batch,
                        double today)
{
    double stay_days = MAX(STAY_DAYS_LEAST, days_to_move(policy, cohort, policy->average_io));
    double days = policy->reactive ? 0 : stay_days + lead_days(policy, cohort);

    return outlook_over(cohort, batch, today, days).upper / policy->warning * ENTRY_MARGIN;
}

static bool is_past_infancy(const struct policy *policy, const struct cohort *cohort, double today)
{
    double age = today - cohort->born_day;

    if (age < policy->infancy_days)
        return false;

    struct curve_point point = curve_at(cohort->curve, age - 1);
    return point.known && -curve_slope(cohort->curve, age - 1) * SETTLED_DAYS <= point.rate / 2;
}

double outlook_to_go_down(const struct policy *policy, const struct cohort *cohort, bool batch,
                          double today)
{
    if (!cohort->curve || cohort->canary || cohort->transition || today < cohort->rested_day ||
        !is_past_infancy(policy, cohort, today))
        return INFINITY;

    /* Asking day after day whether the rate is low would catch every lucky month. */
    double past_days = MIN(DAYS_PER_YEAR, today - cohort->born_day - policy->infancy_days);
    double past = outlook_over(cohort, batch, today - past_days, past_days).upper;
    double ahead = outlook_to_enter(policy, cohort, batch, today);
    return isfinite(past) ? MAX(ahead, past / policy->warning * ENTRY_MARGIN) : ahead;
}
