/* From the facts of a pool's status to the answer to "is my data safe?". No I/O. */
#ifndef TIERFS_SERVICE_PROBLEMS_H
#define TIERFS_SERVICE_PROBLEMS_H

#include "backend/base/wire.h"
#include "fs/service/devices.h"

/*
 * Sets `summary`, `healthy` and `problems`: an array, gravest first, of {kind, severity, message,
 * command}, with {disk_path, disk_id} where one disk is meant. A "notice" leaves the pool healthy;
 * a "warning" or a "critical" problem does not.
 */
void problems_judge(json_t *status, const struct devices *devices);

/* The first of a kind in a status that has been judged, or NULL. */
const json_t *problems_find(const json_t *status, const char *kind);

/* Of all kinds, for one of the status's `disks`. */
int64_t problems_disk_errors(const json_t *disk);

#endif
