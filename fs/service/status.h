/* The state of a pool, as `tierfs status --json` prints it. docs/scripting.md lists the keys. */
#ifndef TIERFS_SERVICE_STATUS_H
#define TIERFS_SERVICE_STATUS_H

#include "fs/service/service.h"

/*
 * Reads no file data, and does not use the network, so shards that are unverified are reported as
 * such: upkeep_verify_if_quick() comes first. The caller owns the result.
 */
json_t *status_collect(struct service *service);

#endif
