/* A pool's status in Prometheus's text format. docs/monitoring.md lists the metrics. */
#ifndef TIERFS_CLI_PROMETHEUS_H
#define TIERFS_CLI_PROMETHEUS_H

#include "backend/base/wire.h"

void prometheus_print(const json_t *status);

#endif
