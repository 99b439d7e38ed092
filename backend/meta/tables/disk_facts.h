/* What is known of each disk that the pool has or had, and the failure rates that were imported. */
#ifndef TIERFS_META_TABLES_DISK_FACTS_H
#define TIERFS_META_TABLES_DISK_FACTS_H

#include "backend/meta/tables/sql.h"
#include "backend/model/live/evidence.h"

extern const char disk_facts_schema[];

/* The numbers of both are stored. */
enum disk_health {
    HEALTH_UNKNOWN,
    HEALTH_OK,
    HEALTH_FAILING,
};

/* A fact replaces one from the same source or an earlier one. */
enum fact_source {
    FACT_UNKNOWN,
    FACT_SYSFS,
    FACT_SMART,
    FACT_TYPED,
};

struct disk_facts {
    uint32_t disk;
    char model[EVIDENCE_NAME_MAX + 1];
    enum fact_source model_source;
    int64_t born_ns; /* when it would have started, had it run without a break */
    enum fact_source age_source;
    int64_t power_on_hours; /* as last stored from SMART, or -1 */
    enum disk_health health;
    char complaint[128]; /* why it is failing */
    bool drained;        /* for that complaint; a user who takes the disk back is not overruled */

    int64_t joined_ns;
    int64_t ended_ns; /* when it failed or left; 0 while it serves */
    bool failed;
};

/* By disk. The caller frees the array, even on failure. */
int disk_facts_load(struct sql *sql, struct disk_facts **facts, size_t *count);
/* Returns 1 if the row changed, else 0. */
int disk_facts_store(struct sql *sql, const struct disk_facts *facts);

/* Adds to `evidence`. */
int disk_rates_load(struct sql *sql, struct evidence *evidence);
/* Replaces all. */
int disk_rates_store(struct sql *sql, const struct evidence *evidence);

#endif
