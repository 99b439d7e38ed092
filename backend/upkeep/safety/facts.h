/* The model, age and health of a pool's disks. Safe from any thread. Nothing here commits. */
#ifndef TIERFS_UPKEEP_SAFETY_FACTS_H
#define TIERFS_UPKEEP_SAFETY_FACTS_H

#include <jansson.h>

#include "backend/upkeep/safety/smart.h"
#include "backend/volume/maintain.h"

/* Of the disks that the pool has or had. Starts as {0}. */
struct facts {
    struct disk_facts *disks;
    size_t count;
};

int facts_load(struct volume *volume, struct facts *facts);
void facts_free(struct facts *facts);
#define AUTO_FACTS __attribute__((cleanup(facts_free)))
/* NULL if nothing is known. */
struct disk_facts *facts_find(const struct facts *facts, uint32_t disk);

/* What a user tells of a disk. NULL leaves a fact as it is; typed ones outrank the report. */
struct facts_changes {
    const struct buffer *smart; /* the output of `smartctl --json` */
    const char *model;
    const char *age;
    const char *health; /* "ok", "failing" or "unknown" */
};

int facts_check(const struct facts_changes *changes, struct error *error);
/* A disk that is failing starts to drain. The caller commits, and calls upkeep_wake(). */
int facts_describe(struct volume *volume, uint32_t disk, const struct facts_changes *changes,
                   struct error *error);

/* Such a disk stays listed once it is empty, until a user removes it. */
bool facts_failing(struct volume *volume, uint32_t disk);

/*
 * Adds model, age_days, power_on_hours, health (ok, failing or unknown) and complaint, each null
 * if unknown, to the objects from upkeep_disks_json().
 */
void facts_annotate(struct volume *volume, json_t *disks);

#endif
