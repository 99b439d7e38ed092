/* --help, made from the table of commands. Bash completion and the manual's check read it. */
#ifndef TIERFS_CLI_HELP_H
#define TIERFS_CLI_HELP_H

#include "fs/cli/common/cli.h"

/* Lists the commands of one group, such as "disk", or all of them for NULL. */
void help_list(const char *group);
void help_command(const struct cli_command *command);

#endif
