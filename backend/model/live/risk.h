/* The chance that a real pool cannot supply some data within a year. Times are in seconds. */
#ifndef TIERFS_MODEL_LIVE_RISK_H
#define TIERFS_MODEL_LIVE_RISK_H

#include "backend/model/live/scheme.h"

/* The share of disks that is taken to fail each year, for want of better knowledge. */
#define RISK_DISK_AFR 0.02

/* The stripes that have one scheme and lie on one set of disks. */
struct risk_set {
    struct scheme scheme; /* a single copy has no parity */
    uint32_t missing;     /* shards, right now */
    double data_bytes;
    double rebuild_bytes; /* all that the fullest of its disks holds */
    bool has_spare;       /* other disks have room for that, so repair waits for nobody */
};

struct risk_terms {
    double disk_afr;
    double sector_mttf;
    double scrub_period; /* 0 if there is no scrubbing */
    double repair_delay;
    double replace_time; /* to fit a new disk when there is no spare room */
    double repair_rate;  /* bytes rebuilt each second */
    double bandwidth;    /* a cap on the reads and writes of repair together; 0 for none */
    bool lazy;
    uint32_t fatal_devices; /* each holds, on several disks, more of a set than it can spare */
};

/* What `status` assumes. The caller fills in those that are settings. */
struct risk_terms risk_usual_terms(void);

/* Chances within a year. Failures that hit several sets count for each, which errs high. */
struct risk {
    double by_disks;   /* more disks of a set are down than it has parity */
    double by_sectors; /* with no parity left, a bad sector turns up */
    double total;
    double longest_repair;
};

struct risk risk_assess(const struct risk_set *sets, size_t count, const struct risk_terms *terms);

enum risk_change {
    RISK_SCRUB_WEEKLY,
    RISK_ADD_SPARE,
    RISK_DELAY_LESS,
    RISK_LIFT_BANDWIDTH,
    RISK_REPAIR_EAGERLY,
    RISK_SECOND_COPY,
    RISK_NO_CHANGE,
};

#define RISK_WEEKLY (7 * 86400)
#define RISK_SHORT_DELAY (30 * 60)

/* The change that lowers the total most, if by a tenth or more, and the total after it. */
enum risk_change risk_best_change(const struct risk_set *sets, size_t count,
                                  const struct risk_terms *terms, double *total);

/* The data that disks of these sizes can hold with each stripe on different disks. */
double risk_capacity(const double *capacities, size_t count, struct scheme scheme);

/* False unless a code that outlasts two disks or more holds a fifth more than two copies do. */
bool risk_suggest_scheme(const double *capacities, size_t count, struct scheme *scheme);

#endif
