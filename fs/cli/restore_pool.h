/* The new pool of `tierfs restore --disks`. */
#ifndef TIERFS_CLI_RESTORE_POOL_H
#define TIERFS_CLI_RESTORE_POOL_H

#include "backend/restore/restore.h"
#include "fs/cli/common/bucket.h"
#include "fs/service/service.h"

/* Starts as {0}. The disks are the operands after the URL. */
struct restore_pool {
    const struct cli *cli;
    json_t *changes; /* from --set */
    struct settings *settings;
    struct service *service;
    bool resumed;
    bool lacks_newest; /* it took over, but does not hold the newest generation */
    bool keeps_all;    /* its backup.keep is not the old pool's */
};

/* Checks the command line, and touches nothing. */
int restore_pool_parse(struct restore_pool *pool, const struct cli *cli, struct error *error);
/* Makes the pool, or opens the one that an interrupted restore left. */
int restore_pool_open(struct restore_pool *pool, const struct bucket *bucket,
                      struct target **target, struct error *error);
/* Gives it its settings, takes the backup over if that was asked, and closes it for mounting. */
int restore_pool_complete(struct restore_pool *pool, const struct bucket *bucket,
                          struct reader *reader, const struct restore_summary *summary,
                          struct error *error);
void restore_pool_describe(const struct restore_pool *pool, const struct bucket *bucket);
/* Closes a pool that is still open. One that holds nothing yet is removed from its disks. */
void restore_pool_free(struct restore_pool *pool, bool begun);

#endif
