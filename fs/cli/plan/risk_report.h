/* A real pool's odds, in words: for `plan pool`, `report`, `status` and `init`. */
#ifndef TIERFS_CLI_PLAN_RISK_REPORT_H
#define TIERFS_CLI_PLAN_RISK_REPORT_H

#include "fs/cli/plan/plan.h"

/* The defaults of the first four are those of risk_usual_terms(), which `status` uses. */
#define RISK_REPORT_OPTIONS                                                                        \
    PLAN_OPTION("disk-afr", "SHARE", "the disks that fail each year", "2%"),                       \
        PLAN_OPTION("sector-mttf", "TIME", "a sector's mean life", "500000000y"),                  \
        PLAN_OPTION("replace-time", "TIME", "to get and fit a new disk", "7d"),                    \
        PLAN_OPTION("repair-rate", "RATE", "at which a disk is rebuilt", "100MB"),                 \
        PLAN_OPTION("download-rate", "RATE", "from the backup", "100Mbps"),                        \
        PLAN_OPTION("storage-price", "PRICE", "of a terabyte for a month", "23"),                  \
        PLAN_OPTION("request-price", "PRICE", "of a million uploads", "5"),                        \
        PLAN_OPTION("download-price", "PRICE", "of a terabyte", "90")

struct risk_report {
    const char *pool; /* a POOL operand for it */
    json_t *status;
    json_t *odds; /* the answer to the request "durability" */
    double download_rate;
    double storage_price;
    double request_price;
    double download_price;
};

/* Reads RISK_REPORT_OPTIONS, then asks the pool that the first operand names. */
int risk_report_fetch(struct plan_reader *reader, struct risk_report *report);
void risk_report_free(struct risk_report *report);
#define AUTO_RISK_REPORT __attribute__((cleanup(risk_report_free)))

void risk_report_show(struct formatter *out, const struct risk_report *report);

/* The odds in a pool's status. One short line without a full stop. The caller frees it. */
NEVER_NULL char *risk_report_line(const json_t *status);
/* The same for the suggested scheme; NULL if there is none. */
char *risk_report_suggestion(const json_t *durability, const char *pool);

#endif
