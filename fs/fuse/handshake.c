#include "fs/fuse/handshake.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <sys/socket.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "fs/fuse/session.h"

/* Requests for readahead and writeback that may be in flight at once. */
#define BACKGROUND_REQUESTS 48

/*
 * libfuse 3.14 has no way to ask for these. Neither changes the form of any message. Without the
 * first, the kernel asks for security.capability before every write; without the second, one slow
 * lookup holds up its whole directory.
 */
#define ADDED_FLAGS (FUSE_HANDLE_KILLPRIV_V2 | FUSE_PARALLEL_DIROPS)

struct init_request {
    struct fuse_in_header header;
    struct fuse_init_in body;
};

struct init_reply {
    struct fuse_out_header header;
    struct fuse_init_out body;
};

/*
 * Left out on purpose: the writeback cache, so that write() itself reports ENOSPC; ATOMIC_O_TRUNC,
 * so that all truncation takes one path; AUTO_INVAL_DATA, which would drop a file's cache at each
 * change; the lock flags, so that the kernel keeps locks itself; and ASYNC_DIO, with which the
 * kernel keeps for good the pages that were read while a direct write was under way.
 */
void handshake_choose(void *userdata, struct fuse_conn_info *connection)
{
    (void)userdata;
    unsigned kept = connection->want & FUSE_CAP_READDIRPLUS;
    connection->want =
        connection->capable &
        (kept | FUSE_CAP_ASYNC_READ | FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK |
         FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_EXPLICIT_INVAL_DATA);
    connection->max_write = MIN(connection->max_write, SESSION_REQUEST_MAX);
    connection->max_background = BACKGROUND_REQUESTS;
}

/* Has libfuse answer into a socket, by lending the device's descriptor number to it. */
static ssize_t capture_reply(struct fuse_session *fuse, const struct fuse_buf *request,
                             struct init_reply *reply)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    AUTO_FD int reading = ends[0];
    AUTO_FD int writing = ends[1];
    int number = fuse_session_fd(fuse);
    AUTO_FD int device = fcntl(number, F_DUPFD_CLOEXEC, 0);
    if (device < 0 || dup3(writing, number, O_CLOEXEC) < 0)
        return -errno;
    fuse_session_process_buf(fuse, request);
    if (dup3(device, number, O_CLOEXEC) < 0)
        return -errno;
    ssize_t length = recv(reading, reply, sizeof *reply, MSG_DONTWAIT | MSG_TRUNC);
    if (length < 0)
        return -errno;
    return length == sizeof *reply && reply->header.error == 0 ? length : -EPROTO;
}

static int answer_init(struct fuse_session *fuse)
{
    AUTO(free) struct init_request *request = memory_zeroed(1, FUSE_MIN_READ_BUFFER);
    ssize_t length = TEMP_FAILURE_RETRY(read(fuse_session_fd(fuse), request, FUSE_MIN_READ_BUFFER));
    if (length < 0)
        return -errno;

    struct init_reply reply = {0};
    TRY(capture_reply(fuse, &(struct fuse_buf){.mem = request, .size = length}, &reply));
    reply.body.flags |= request->body.flags & ADDED_FLAGS;
    return write(fuse_session_fd(fuse), &reply, sizeof reply) < 0 ? -errno : 0;
}

int handshake_run(struct fuse_session *fuse, struct error *error)
{
    int result = answer_init(fuse);
    return result < 0 ? error_system(error, result, "agreeing on a protocol with the kernel") : 0;
}
