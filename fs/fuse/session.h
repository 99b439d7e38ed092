/*
 * A FUSE mount and the threads that answer it, for any table of operations. The life of one is
 * session_start (or a wrapper such as volume_session_start), session_wait, session_close.
 */
#ifndef TIERFS_FUSE_SESSION_H
#define TIERFS_FUSE_SESSION_H

#include "backend/base/memory.h"

/* The type that /proc/mounts shows is "fuse." and this. */
#define SESSION_SUBTYPE "tierfs"

/* No read or write request is larger. */
#define SESSION_REQUEST_MAX MIB

struct fuse_lowlevel_ops;
struct fuse_req;
struct session;

struct session_config {
    const char *directory; /* absolute */
    const char *source;    /* the first column of /proc/mounts; any text */
    const char *options;   /* as given to -o, with commas between; may be NULL */
    bool read_only;        /* whatever `options` says */
    bool trusted;          /* root's mount has suid and dev unless `options` says otherwise */
};

/*
 * Refuses an unknown option by name (-EINVAL), and says whether the options ask for a read-only
 * mount. Mounts nothing. Options meant for mount(8) or systemd, such as nofail, are accepted.
 */
int session_check_options(const char *options, bool *read_only, struct error *error);

/*
 * Mounts and starts answering: on return the directory is usable. Threads do not survive a fork,
 * so go into the background first. Blocks SIGTERM, SIGINT and SIGHUP in the calling thread, for
 * session_wait; every other thread of the process must have them blocked, as thread_start does.
 *
 * `operations` run on many threads at once and may block; session_context gives them `context`.
 * The session negotiates large requests, readdirplus, ACLs, cached symlinks and NFS export, and
 * the kernel checks permissions. `init` and `destroy` operations are not called. Those that change
 * files must apply the umask, and clear setuid bits as FUSE_HANDLE_KILLPRIV_V2 demands.
 */
int session_start(struct session **session, const struct session_config *config,
                  const struct fuse_lowlevel_ops *operations, void *context, struct error *error);

/* Returns once the directory is unmounted, or one of those signals came. */
int session_wait(struct session *session, struct error *error);

/*
 * Unmounts if need be, even with files open, and frees the session. On return no operation is
 * running and none will start, so the caller can commit and close what `context` refers to.
 */
void session_close(struct session *session);
DEFINE_AUTO(session_close)

/* Makes session_close call `release` on the context, once no operation is running. */
void session_own_context(struct session *session, void (*release)(void *context));

struct session *session_of(struct fuse_req *request);
void *session_context(struct fuse_req *request);
/* SESSION_REQUEST_MAX bytes for building a reply, valid until the operation returns. */
void *session_reply_buffer(struct fuse_req *request);

/*
 * For changes behind the kernel's back: drops an inode's cached attributes and contents. It waits
 * for requests on that inode, so never call it with a lock that an operation takes, nor from an
 * operation, except to drop a directory's listing.
 */
void session_invalidate_inode(struct session *session, uint64_t inode);
/* Drops only the attributes, and waits for nothing. */
void session_invalidate_attributes(struct session *session, uint64_t inode);

#endif
