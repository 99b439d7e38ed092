/* tierfs mount URL DIR */
#ifndef TIERFS_CLI_MOUNT_BACKUP_H
#define TIERFS_CLI_MOUNT_BACKUP_H

#include "fs/cli/background.h"
#include "fs/cli/common/cli.h"

/* `how` has its `config` and `foreground` filled in. */
int mount_backup(const struct cli *cli, const char *url, const struct background_mount *how,
                 struct error *error);

#endif
