/* `tierfs passphrase`. */
#include <string.h>

#include "fs/cli/common/output.h"
#include "fs/cli/common/passphrase.h"
#include "fs/cli/common/remote.h"

static int run_passphrase(const struct cli *cli, struct error *error)
{
    const struct passphrase_source source = {"new-passphrase-file", "TIERFS_NEW_PASSPHRASE",
                                             "New passphrase"};
    AUTO(passphrase_free) char *passphrase = NULL;
    struct buffer body = {0};

    TRY(cli_exclusive(cli, "no-encryption", source.option, error));
    if (!cli_has(cli, "no-encryption")) {
        TRY(passphrase_get_from(cli, &source, true, &passphrase, error));
        body = (struct buffer){.data = (uint8_t *)passphrase, .length = strlen(passphrase)};
    }
    TRY(remote_once(&(struct remote_options){.pool = cli->operands[0]},
                    &(struct wire_request){"passphrase", .body = &body}, error));
    output_line(passphrase ? "The backup now opens with the new passphrase only."
                           : "The backup's key object is written anew.");
    return 0;
}

const struct cli_command passphrase_commands[] = {
    {
        .name = "passphrase",
        .usage = "[--new-passphrase-file FILE | --no-encryption] POOL",
        .summary = "change the backup's passphrase",
        .details =
            "No data is uploaded again. The pool holds the key, so the old passphrase is not\n"
            "needed, and this also replaces a key object that the bucket has lost. The new\n"
            "one comes from the file, from TIERFS_NEW_PASSPHRASE or from a prompt.",
        .example = "tierfs passphrase /tank",
        .options = CLI_OPTIONS(
            {"new-passphrase-file", "FILE", "read the new passphrase from FILE", 0},
            {"no-encryption", NULL, "replace the key object of a backup that is not encrypted", 0}),
        .least = 1,
        .most = 1,
        .run = run_passphrase,
    },
    {0},
};
