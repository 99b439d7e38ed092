/* The read-write filesystem: kernel requests turned into calls on a volume. */
#ifndef TIERFS_FUSE_VOLUME_SESSION_H
#define TIERFS_FUSE_VOLUME_SESSION_H

#include "fs/fuse/session.h"

struct volume;

/*
 * session_start for `volume`, which must stay open until session_close has returned. The kernel
 * caches freely, so files must change only through this mount while it lasts. A file's st_ino is
 * its inode number in the volume.
 */
int volume_session_start(struct session **session, const struct session_config *config,
                         struct volume *volume, struct error *error);

#endif
