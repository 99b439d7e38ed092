/* Every subcommand. */
#ifndef TIERFS_CLI_COMMANDS_H
#define TIERFS_CLI_COMMANDS_H

#include "fs/cli/common/cli.h"

/* In the order of --help; NULL past the last. */
const struct cli_command *commands_at(size_t index);

/*
 * Finds the command that `words` begin with, and returns how many words name it. Returns 1 with a
 * NULL command for the name of a group, such as "disk", that is followed by nothing or an option.
 */
int commands_find(char *const *words, const struct cli_command **command, struct error *error);

/* The second word of a command in that group, or NULL. */
const char *commands_member(const struct cli_command *command, const char *group);

#endif
