/* mount -o remount: changes the kernel's flags of a mount, whose process goes on as it was. */
#ifndef TIERFS_CLI_REMOUNT_H
#define TIERFS_CLI_REMOUNT_H

#include "backend/base/error.h"

/*
 * `options` may be NULL. A flag that it does not name returns to its default, since that is how
 * mount(8) asks for `exec`, `suid` or `dev`. A pool that turns read-only is committed on return.
 */
int remount(const char *directory, const char *options, struct error *error);

#endif
