#include "fs/cli/helper.h"

#include <errno.h>
#include <string.h>
#include <sys/prctl.h>

#include "fs/cli/common/cli.h"

#define IGNORED(name, value, letter)                                                               \
    {                                                                                              \
        name, value, "", letter                                                                    \
    }

static const struct cli_command mount_helper = {
    .name = "mount",
    .usage = "POOL DIR [-sfnv] [-o OPTIONS] [-t TYPE]",
    .options = CLI_OPTIONS({"options", "OPTIONS", "", 'o'}, {"fake", NULL, "", 'f'},
                           IGNORED("sloppy", NULL, 's'), IGNORED("no-mtab", NULL, 'n'),
                           IGNORED("verbose", NULL, 'v'), IGNORED("types", "TYPE", 't')),
    .least = 2,
    .most = 2,
};

static const struct cli_command umount_helper = {
    .name = "umount",
    .usage = "DIR [-flnrv] [-t TYPE]",
    .options = CLI_OPTIONS({"lazy", NULL, "", 'l'}, IGNORED("force", NULL, 'f'),
                           IGNORED("no-mtab", NULL, 'n'), IGNORED("read-only", NULL, 'r'),
                           IGNORED("no-canonicalize", NULL, 'c'), IGNORED("verbose", NULL, 'v'),
                           IGNORED("types", "TYPE", 't')),
    .least = 1,
    .most = 1,
};

static const struct cli_command *recognise(char *const *words)
{
    const char *name = basename(words[0]);
    if (strncmp(name, "umount.", strlen("umount.")) == 0)
        return &umount_helper;
    /* For the type fuse.tierfs, libfuse's own helper runs `tierfs POOL DIR -o OPTIONS`. */
    bool from_libfuse =
        words[1] && strchr(words[1], '/') && words[2] && words[3] && strcmp(words[3], "-o") == 0;
    return from_libfuse || strncmp(name, "mount.", strlen("mount.")) == 0 ? &mount_helper : NULL;
}

int helper_translate(char *const *words, const char ***command, struct error *error)
{
    __attribute__((cleanup(cli_free))) struct cli cli = {.command = recognise(words)};
    if (!cli.command)
        return 0;
    /* So that the log and the list of processes have one name for every mount. */
    program_invocation_short_name = "tierfs";
    REQUIRE(prctl(PR_SET_NAME, program_invocation_short_name) == 0);
    TRY(cli_parse(&cli, words, error));
    const char **word = NEW_ARRAY(const char *, 2 * cli.given_count + cli.operand_count + 4);
    *command = word;
    if (cli_has(&cli, "fake"))
        return 0;
    *word++ = cli.command->name;
    if (cli.wants_help)
        *word++ = "--help";
    if (cli_has(&cli, "lazy"))
        *word++ = "--lazy";
    for (size_t i = 0; cli_value_at(&cli, "options", i); i++) {
        *word++ = "-o";
        *word++ = cli_value_at(&cli, "options", i);
    }
    *word++ = "--";
    for (size_t i = 0; i < cli.operand_count; i++)
        *word++ = cli.operands[i];
    return 0;
}
