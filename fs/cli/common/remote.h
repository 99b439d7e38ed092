/*
 * Requests to POOL, mounted or not: to the process that has it open, or else to a service that
 * this process opens. The same handlers answer either way.
 */
#ifndef TIERFS_CLI_COMMON_REMOTE_H
#define TIERFS_CLI_COMMON_REMOTE_H

#include "backend/base/wire.h"

struct remote;

struct remote_options {
    /* POOL as typed: a path in a mount, or disks joined by ':'. */
    const char *pool;
    /* For an unmounted pool only: */
    bool read_only;   /* write nothing to its disks; right for every command that only reports */
    const char *pick; /* as for meta_open(); -EBUSY if the pool is open elsewhere */
    const char *giving_up; /* as for meta_open() */
};

int remote_open(const struct remote_options *options, struct remote **remote, struct error *error);
/* For a service that the caller has opened, and will close. */
int remote_connect(const char *socket, struct remote **remote, struct error *error);
/* Commits and closes a pool that was opened here. Frees `remote` whatever the result. */
int remote_close(struct remote *remote, struct error *error);
/* For the paths on which an earlier error is being returned. */
void remote_discard(struct remote *remote);
DEFINE_AUTO(remote_discard)

/* Without request->progress, it shows a meter (meter.h) of its own while it waits. */
int remote_request(struct remote *remote, const struct wire_request *request, struct error *error);

/* After a change of disks or of the backup: warns of any that lie where they should not. */
void remote_warn_of_devices(struct remote *remote);

/* Opens, sends one request and closes. */
int remote_once(const struct remote_options *options, const struct wire_request *request,
                struct error *error);

/*
 * For a command about a FILE in a mount: connects to that mount and gives the file's inode. A
 * symbolic link is followed.
 */
int remote_open_file(const char *path, struct remote **remote, uint64_t *inode,
                     struct error *error);

/* Repeats `attempt` for some seconds while it gives -EAGAIN, which then becomes -EBUSY. */
int remote_retry(int (*attempt)(void *context, struct error *error), void *context,
                 struct error *error);

#endif
