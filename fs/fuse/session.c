#include "fs/fuse/session.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "backend/base/file.h"
#include "backend/base/log.h"
#include "fs/fuse/handshake.h"
#include "fs/fuse/loop.h"
#include "fs/fuse/options.h"

#define READAHEAD_KIB "4096"

struct session {
    char *directory;
    dev_t device_number;
    void *context;
    void (*release_context)(void *context);
    pthread_key_t reply_buffer;
    int signals;
    int ended; /* an eventfd */
    struct fuse_session *fuse;
    struct loop *loop;
};

/*
 * Sends no request. A process must never wait for its own mount: killed at that moment, it would
 * keep the device open, and wait for ever.
 */
static dev_t device_number_of(const char *directory)
{
    struct statx found;
    if (statx(AT_FDCWD, directory, AT_STATX_DONT_SYNC, 0, &found) < 0)
        return 0;
    return makedev(found.stx_dev_major, found.stx_dev_minor);
}

/* INIT can only lower the kernel's 128 KiB. Only root may write here; others just read slower. */
static void raise_readahead(dev_t number)
{
    AUTO(free)
    char *path = memory_format("/sys/class/bdi/%u:%u/read_ahead_kb", major(number), minor(number));
    AUTO_FD int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0 && write(fd, READAHEAD_KIB, strlen(READAHEAD_KIB)) < 0)
        log_warning("cannot raise the readahead in %s: %s", path, strerror(errno));
}

/* libfuse and fusermount3 explain a failure only on standard error. */
static int mount_capturing_complaints(struct session *session, char *said, size_t size)
{
    AUTO_FD int captured = memfd_create("complaints", MFD_CLOEXEC);
    AUTO_FD int saved = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    bool capturing = captured >= 0 && saved >= 0 && dup2(captured, STDERR_FILENO) >= 0;
    int result = fuse_session_mount(session->fuse, session->directory);
    if (capturing) {
        REQUIRE(dup2(saved, STDERR_FILENO) >= 0);
        ssize_t length = pread(captured, said, size - 1, 0);
        said[length > 0 ? length - 1 : 0] = '\0';
    }
    return result;
}

static int mount_directory(struct session *session, struct error *error)
{
    struct stat found;
    if (stat(session->directory, &found) < 0)
        return error_system(error, -errno, "cannot mount on %s", session->directory);
    if (!S_ISDIR(found.st_mode))
        return error_system(error, -ENOTDIR, "cannot mount on %s", session->directory);

    char said[sizeof error->message] = "";
    if (mount_capturing_complaints(session, said, sizeof said) != 0)
        return error_set(error, -EIO, "cannot mount on %s: %s", session->directory, said);
    if (said[0])
        log_warning("%s", said);
    session->device_number = device_number_of(session->directory);
    return 0;
}

static int create_fuse(struct session *session, const struct session_config *config,
                       const struct fuse_lowlevel_ops *operations, struct error *error)
{
    AUTO(free) char *options = NULL;
    TRY(options_for_libfuse(config, &options, error));
    struct fuse_lowlevel_ops all = *operations;
    all.init = handshake_choose;
    all.destroy = NULL;

    char *words[] = {SESSION_SUBTYPE, options};
    struct fuse_args arguments = FUSE_ARGS_INIT(COUNT_OF(words), words);
    session->fuse = fuse_session_new(&arguments, &all, sizeof all, session);
    fuse_opt_free_args(&arguments);
    return session->fuse ? 0 : error_set(error, -EINVAL, "libfuse refused %s", options);
}

static int watch_for_the_end(struct session *session)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGHUP);
    TRY(-pthread_sigmask(SIG_BLOCK, &set, NULL));
    session->signals = signalfd(-1, &set, SFD_CLOEXEC);
    session->ended = eventfd(0, EFD_CLOEXEC);
    return session->signals < 0 || session->ended < 0 ? -errno : 0;
}

static void free_reply_buffer(void *buffer)
{
    memory_unmap(buffer, SESSION_REQUEST_MAX);
}

int session_start(struct session **started, const struct session_config *config,
                  const struct fuse_lowlevel_ops *operations, void *context, struct error *error)
{
    AUTO(session_close) struct session *session = NEW(struct session);
    *session = (struct session){
        .directory = memory_string(config->directory),
        .context = context,
        .signals = -1,
        .ended = -1,
    };
    REQUIRE(pthread_key_create(&session->reply_buffer, free_reply_buffer) == 0);
    int result = watch_for_the_end(session);
    if (result < 0)
        return error_system(error, result, "watching for signals");

    TRY(create_fuse(session, config, operations, error));
    TRY(mount_directory(session, error));
    TRY(handshake_run(session->fuse, error));
    raise_readahead(session->device_number);
    TRY(loop_start(&session->loop, session->fuse, session->ended, error));
    *started = TAKE(session);
    return 0;
}

int session_wait(struct session *session, struct error *error)
{
    struct pollfd watched[] = {{.fd = session->signals, .events = POLLIN},
                               {.fd = session->ended, .events = POLLIN}};
    int result = TEMP_FAILURE_RETRY(poll(watched, COUNT_OF(watched), -1)) < 0
                     ? -errno
                     : loop_failure(session->loop);
    return result < 0 ? error_system(error, result, "serving %s", session->directory) : 0;
}

/*
 * libfuse unmounts by path, where after `umount -l` something else may be mounted by now. It leaves
 * the path alone if the device polls as closed, which a pipe with no reader does too.
 */
static void unmount(struct session *session)
{
    int device = fuse_session_fd(session->fuse);
    int ends[2];
    if (device >= 0 && device_number_of(session->directory) != session->device_number) {
        if (pipe2(ends, O_CLOEXEC) < 0)
            return;
        AUTO_FD int broken = ends[1];
        io_close(&ends[0]);
        if (dup3(broken, device, O_CLOEXEC) < 0)
            return;
    }
    fuse_session_unmount(session->fuse);
}

void session_close(struct session *session)
{
    if (session->loop)
        loop_stop(session->loop);
    if (session->fuse) {
        unmount(session);
        fuse_session_destroy(session->fuse);
    }
    if (session->release_context)
        session->release_context(session->context);
    pthread_key_delete(session->reply_buffer);
    io_close(&session->signals);
    io_close(&session->ended);
    free(session->directory);
    free(session);
}

void session_own_context(struct session *session, void (*release)(void *context))
{
    session->release_context = release;
}

struct session *session_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

void *session_context(fuse_req_t request)
{
    return session_of(request)->context;
}

void *session_reply_buffer(fuse_req_t request)
{
    pthread_key_t key = session_of(request)->reply_buffer;
    void *buffer = pthread_getspecific(key);
    if (!buffer) {
        buffer = memory_map(SESSION_REQUEST_MAX);
        REQUIRE(pthread_setspecific(key, buffer) == 0);
    }
    return buffer;
}

/* These two fail only if the kernel has nothing cached, or the mount is gone. */

void session_invalidate_inode(struct session *session, uint64_t inode)
{
    (void)fuse_lowlevel_notify_inval_inode(session->fuse, inode, 0, 0);
}

void session_invalidate_attributes(struct session *session, uint64_t inode)
{
    (void)fuse_lowlevel_notify_inval_inode(session->fuse, inode, -1, 0);
}
