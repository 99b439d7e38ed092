/* A real pool's odds, in words: for `plan pool`, `report`, `status` and `init`. */
#ifndef TIERFS_CLI_PROSPECT_H
#define TIERFS_CLI_PROSPECT_H

#include "fs/cli/plan.h"

/* The defaults of the first four are those of risk_usual_terms(), which `status` uses. */
#define PROSPECT_OPTIONS                                                                           \
    PLAN_OPTION("disk-afr", "SHARE", "the disks that fail each year", "2%"),                       \
        PLAN_OPTION("sector-mttf", "TIME", "a sector's mean life", "500000000y"),                  \
        PLAN_OPTION("replace-time", "TIME", "to get and fit a new disk", "7d"),                    \
        PLAN_OPTION("repair-rate", "RATE", "at which a disk is rebuilt", "100MB"),                 \
        PLAN_OPTION("download-rate", "RATE", "from the backup", "100Mbps"),                        \
        PLAN_OPTION("storage-price", "PRICE", "of a terabyte for a month", "23"),                  \
        PLAN_OPTION("request-price", "PRICE", "of a million uploads", "5"),                        \
        PLAN_OPTION("download-price", "PRICE", "of a terabyte", "90")

struct prospect {
    const char *pool; /* a POOL operand for it */
    json_t *status;
    json_t *odds; /* the answer to the request "durability" */
    double download_rate;
    double storage_price;
    double request_price;
    double download_price;
};

/* Reads PROSPECT_OPTIONS, then asks the pool that the first operand names. */
int prospect_fetch(struct plan_reader *reader, struct prospect *prospect);
void prospect_free(struct prospect *prospect);
#define AUTO_PROSPECT __attribute__((cleanup(prospect_free)))

void prospect_show(struct sheet *sheet, const struct prospect *prospect);

/* The odds in a pool's status. One short line without a full stop. The caller frees it. */
NEVER_NULL char *prospect_line(const json_t *status);
/* The same for the suggested scheme; NULL if there is none. */
char *prospect_suggestion(const json_t *durability, const char *pool);

#endif
