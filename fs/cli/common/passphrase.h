/* The backup's passphrase: from --passphrase-file, else TIERFS_PASSPHRASE, else a prompt. */
#ifndef TIERFS_CLI_COMMON_PASSPHRASE_H
#define TIERFS_CLI_COMMON_PASSPHRASE_H

#include "fs/cli/common/cli.h"

#define PASSPHRASE_OPTION                                                                          \
    {                                                                                              \
        "passphrase-file", "FILE", "read the backup's passphrase from FILE", 0                     \
    }

/*
 * Gives a passphrase that is not empty, or -ENOKEY if there is no source of one. For a new
 * passphrase, `confirm` makes the prompt ask twice. Call it before meter_start().
 */
int passphrase_get(const struct cli *cli, bool confirm, char **passphrase, struct error *error);

struct passphrase_source {
    const char *option;   /* such as "passphrase-file" */
    const char *variable; /* such as "TIERFS_PASSPHRASE" */
    const char *prompt;   /* such as "Passphrase" */
};

/* The same from other places, for a command that needs a second passphrase. */
int passphrase_get_from(const struct cli *cli, const struct passphrase_source *source, bool confirm,
                        char **passphrase, struct error *error);

/* Wipes it first. */
void passphrase_free(char *passphrase);
DEFINE_AUTO(passphrase_free)

#endif
