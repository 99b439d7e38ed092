/* The failure rate of one model of disk by age, smoothed. Rates are failures a disk-year (AFR). */
#ifndef TIERFS_MODEL_LIVE_CURVE_H
#define TIERFS_MODEL_LIVE_CURVE_H

#include "backend/model/live/evidence.h"

/* Ages this close give the same point. */
#define CURVE_STEP_DAYS 5

struct curve_point {
    bool known; /* false with too little evidence; then the rest is 0 */
    double rate;
    double lower; /* the 95% confidence interval */
    double upper;
    double error;      /* the standard error of `rate` */
    double age_days;   /* the mean age of the evidence, which lags at the curve's end */
    double reach_days; /* how far to each side the evidence was gathered */
};

/* Not locked, and even reading changes it. */
struct curve;

struct curve *curve_new(void);
void curve_free(struct curve *curve);
DEFINE_AUTO(curve_free)

/* The span is spread evenly over its ages. */
void curve_add(struct curve *curve, struct evidence_span span);
void curve_add_model(struct curve *curve, const struct evidence_model *model);

/*
 * Smooths with an Epanechnikov kernel that reaches 60 days, or as much further, up to a year, as it
 * takes to gather 3,000 disks' worth of 60 days.
 */
struct curve_point curve_at(struct curve *curve, double age_days);

/* The change in rate a day on the way to this age, less what chance explains. 0 if not known. */
double curve_slope(struct curve *curve, double age_days);

/*
 * Whether these disks have failed more often than the curve's upper bound can explain, by a test
 * that errs less than once in a hundred. One failure never does.
 */
bool curve_contradicted(struct curve *curve, const struct evidence_model *disks);

#endif
