/* A picture of which disks share data: a column for each disk and a row for each copyset. */
#ifndef TIERFS_CLI_PLAN_COPYSET_MAP_H
#define TIERFS_CLI_PLAN_COPYSET_MAP_H

#include "fs/cli/plan/risk_report.h"

/* Adds only to the page. */
void copyset_map_draw(struct formatter *out, const struct risk_report *report);

#endif
