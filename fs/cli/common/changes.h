/* Changing a pool's settings from the command line, which may start a backup. */
#ifndef TIERFS_CLI_COMMON_CHANGES_H
#define TIERFS_CLI_COMMON_CHANGES_H

#include "backend/base/wire.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/remote.h"

#define CHANGES_NO_ENCRYPTION                                                                      \
    {                                                                                              \
        "no-encryption", NULL, "start the backup without encryption", 0                            \
    }

/* Both add to an object of names and texts. A wrong name or value is bad usage. */
int changes_add(json_t *changes, const char *name, const char *value, struct error *error);
int changes_add_word(json_t *changes, const char *key_and_value, struct error *error);

/* For a new backup: NULL with --no-encryption, else a passphrase, or an error that names both. */
int changes_passphrase(const struct cli *cli, char **passphrase, struct error *error);

/*
 * Makes all of the changes or none. A new backup.url is first proved to work, from this process.
 * If it holds the pool's own backup, that is continued; if it is empty, a backup is started, with
 * `passphrase`, or if that is NULL with what changes_passphrase() gives.
 */
int changes_apply(const struct cli *cli, struct remote *remote, json_t *changes,
                  const char *passphrase, struct error *error);

#endif
