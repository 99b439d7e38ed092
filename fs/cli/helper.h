/* tierfs as mount(8) and umount(8) run it, for /etc/fstab. */
#ifndef TIERFS_CLI_HELPER_H
#define TIERFS_CLI_HELPER_H

#include "backend/base/memory.h"

/* What those programs take for "mount failure". */
#define HELPER_FAILED 32

/*
 * If `words`, which start with the program's name, are a helper's, gives the words of the tierfs
 * command that they stand for; otherwise it leaves `command` alone. The caller frees that array,
 * which is empty for a dry run.
 */
int helper_translate(char *const *words, const char ***command, struct error *error);

#endif
