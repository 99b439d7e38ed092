/*
 * The read-write filesystem: kernel requests turned into calls on a volume.
 *
 * Work on small files is bound by round trips to the kernel, so these are avoided. Every change
 * passes through the kernel, which may therefore keep names, absent names, attributes, listings and
 * contents for as long as it likes. Listings carry attributes. Opening a directory sends no
 * request, and closing a file waits for none.
 */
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
