/* What a disk says of itself, through sysfs and smartctl. */
#ifndef TIERFS_UPKEEP_SAFETY_SMART_H
#define TIERFS_UPKEEP_SAFETY_SMART_H

#include "backend/meta/tables/disk_facts.h"

#define SMART_BYTES_MAX (4 * MIB)

/* Starts as SMART_NOTHING. */
struct smart_report {
    char model[EVIDENCE_NAME_MAX + 1];
    int64_t power_on_hours;
    enum disk_health health;
    char complaint[128];
};

#define SMART_NOTHING ((struct smart_report){.power_on_hours = -1})

/* Reads the output of `smartctl --json`. -ENODEV, with smartctl's words, if it shows no disk. */
int smart_parse(const void *text, size_t length, struct smart_report *report, struct error *error);

struct smart_device {
    char name[64]; /* under /dev */
    char model[EVIDENCE_NAME_MAX + 1];
    bool ata;
};

/*
 * The one physical disk under a filesystem's st_dev, through partitions, LUKS and LVM. Reads only
 * sysfs. -ENOENT for virtual disks and arrays.
 */
int smart_find_device(uint64_t device, struct smart_device *found);

/* Runs smartctl, which leaves a sleeping disk alone. -ENOENT if it is not installed. */
int smart_ask(const struct smart_device *device, int64_t timeout_ns, struct smart_report *report,
              struct error *error);

#endif
