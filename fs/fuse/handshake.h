/* The first exchange with the kernel, which settles what each side does. */
#ifndef TIERFS_FUSE_HANDSHAKE_H
#define TIERFS_FUSE_HANDSHAKE_H

#include "backend/base/error.h"
#include "fs/fuse/libfuse.h"

/* The `init` operation of every session. */
void handshake_choose(void *userdata, struct fuse_conn_info *connection);

/* Answers INIT on a session that has just been mounted, before any other thread uses it. */
int handshake_run(struct fuse_session *fuse, struct error *error);

#endif
