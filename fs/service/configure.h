/* Changing settings: the checks that need more than the table of settings knows. */
#ifndef TIERFS_SERVICE_CONFIGURE_H
#define TIERFS_SERVICE_CONFIGURE_H

#include "backend/base/settings.h"
#include "backend/base/wire.h"

/*
 * Applies `changes`, an object of names and texts, to `settings`, and checks them for a pool with
 * that many disks. After a failure `settings` is half changed, so pass a copy.
 */
int configure_try(struct settings *settings, const json_t *changes, size_t disk_count,
                  struct error *error);

#endif
