/* The failure rates of a pool's disks: imported, and from its own history. */
#ifndef TIERFS_UPKEEP_ADAPTIVE_RATES_H
#define TIERFS_UPKEEP_ADAPTIVE_RATES_H

#include "backend/model/live/curve.h"
#include "backend/pool/members.h"
#include "backend/upkeep/safety/facts.h"

/*
 * Replaces the imported models of the same names, or with `only` all of them, and commits. The
 * caller then calls upkeep_wake().
 */
int rates_import(struct volume *volume, const struct evidence *evidence, bool only,
                 struct error *error);

struct rates;

int rates_load(struct volume *volume, struct rates **rates);
void rates_free(struct rates *rates);
DEFINE_AUTO(rates_free)

struct disk_rate {
    struct curve *curve; /* lasts as long as `rates`; NULL if there is none to trust */
    double born_day;     /* in days since 1970 */
    const char *source;  /* the imported model that speaks for the disk, or NULL */
    const char *doubt;   /* why there is no curve */
};

struct disk_rate rates_of(struct rates *rates, const struct disk_info *disk);

/*
 * imported, history  [{model, first_age_days, last_age_days, drive_days, failures}]
 * disks              [{id, model, age_days, source, afr, afr_lower, afr_upper, doubt}]
 */
int rates_json(struct volume *volume, json_t *result, struct error *error);

#endif
