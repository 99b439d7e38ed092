#include "fs/cli/background.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/log.h"
#include "backend/base/path.h"
#include "backend/base/runtime.h"
#include "backend/pool/locate.h"

#define FLUSH_WAIT_NS MINUTE_NS

/* How commands find this mount, and how `tierfs umount` learns of its end. */
struct record {
    struct runtime runtime;
    dev_t device;
    int outcome; /* a line with the process id; then "ok", or the error */
};

static int make_record(const struct background_mount *mount, struct record *record,
                       struct error *error)
{
    struct mount_entry entry;
    int result = mounts_find(mount->config.directory, &entry);
    if (result < 0)
        return error_system(error, result, "cannot find %s among the mounts",
                            mount->config.directory);
    record->device = entry.device;
    AUTO(free) char *name = locate_mount_name(entry.device);
    TRY(runtime_create(name, &record->runtime, error));
    int directory = record->runtime.fd;
    if ((mount->socket && symlinkat(mount->socket(mount->context), directory, LOCATE_SOCKET) < 0) ||
        (record->outcome = openat(directory, "new", O_WRONLY | O_CREAT | O_CLOEXEC, 0600)) < 0 ||
        dprintf(record->outcome, "%d\n", getpid()) < 0 ||
        renameat(directory, "new", directory, LOCATE_OUTCOME) < 0)
        return error_system(error, -errno, "cannot write in %s", record->runtime.path);
    return 0;
}

/* Tells systemd, if it started this process, that the directory is usable. */
static void notify_manager(void)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (!path || !*path || strlen(path) >= sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, strlen(path));
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    AUTO_FD int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    const char ready[] = "READY=1";
    if (sendto(fd, ready, strlen(ready), 0, (struct sockaddr *)&address,
               offsetof(struct sockaddr_un, sun_path) + strlen(path)) < 0)
        log_warning("cannot tell the service manager that the mount is ready: %m");
}

static void tell_parent(int *parent, int code, struct error *error)
{
    error->code = code;
    /* If it has gone, there is nobody to tell. */
    if (*parent >= 0 && write(*parent, error, sizeof *error) < 0)
        log_warning("the command that started this mount has gone");
    io_close(parent);
}

/* Not before the mount is there, so that Ctrl-C stops this process along with the command. */
static void leave_terminal(void)
{
    REQUIRE(setsid() >= 0);
    log_to_syslog();
    AUTO_FD int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (nothing < 0 || dup2(nothing, fd) < 0)
            log_warning("cannot let go of descriptor %d: %m", fd);
}

/* Keeping a working directory would keep its filesystem from being unmounted. */
static int leave_directory(struct error *error)
{
    static const char *const paths[] = {"AWS_CA_BUNDLE", "AWS_CONFIG_FILE",
                                        "AWS_SHARED_CREDENTIALS_FILE"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        const char *path = getenv(paths[i]);
        if (path && *path && !strchr("/~", *path)) {
            AUTO(free) char *absolute = path_absolute(path);
            REQUIRE(setenv(paths[i], absolute, 1) == 0);
        }
    }
    return chdir("/") < 0 ? error_system(error, -errno, "cannot change to /") : 0;
}

/*
 * Stopped by a signal, the mount still owes the writes that the kernel has cached. Another process
 * asks for them, because one that is killed while it waits for its own mount never ends.
 */
static void flush_if_mounted(const char *directory, dev_t device)
{
    struct mount_entry entry;
    if (mounts_find(directory, &entry) < 0 || entry.device != device)
        return;
    char *words[] = {"tierfs", "sync", "--local", (char *)directory, NULL};
    pid_t child;
    int status = -1;
    if (posix_spawn(&child, "/proc/self/exe", NULL, NULL, words, environ) == 0) {
        int64_t deadline_ns = clock_monotonic_ns() + FLUSH_WAIT_NS;
        while (waitpid(child, &status, WNOHANG) == 0 && clock_monotonic_ns() < deadline_ns)
            clock_sleep_ns(5 * MILLISECOND_NS);
    }
    if (status != 0)
        log_warning("writes to files that are still open may be lost");
}

static int serve(const struct background_mount *mount, int *parent, struct error *error)
{
    /* A signal that comes while the pool opens is kept for session_wait(), and a clean stop. */
    sigset_t stops;
    REQUIRE(sigemptyset(&stops) == 0 && sigaddset(&stops, SIGTERM) == 0);
    REQUIRE(pthread_sigmask(SIG_BLOCK, &stops, NULL) == 0);
    struct session *session = NULL;
    TRY(mount->start(mount->context, &mount->config, &session, error));
    struct record record = {.outcome = -1};
    int result = make_record(mount, &record, error);
    if (result == 0)
        result = leave_directory(error);
    if (result == 0) {
        if (!mount->foreground)
            leave_terminal();
        if (mount->ready)
            mount->ready(mount->context);
        notify_manager();
        log_info("mounted %s on %s", mount->config.source, mount->config.directory);
        tell_parent(parent, 0, error);
        result = session_wait(session, error);
        if (result == 0 && !mount->config.read_only && mount->socket)
            flush_if_mounted(mount->config.directory, record.device);
    }
    /* The next mount may get the same device. The lock stays until this process ends. */
    runtime_remove(&record.runtime);
    if (mount->stopping)
        mount->stopping(mount->context);
    session_close(session);
    int finished = mount->finish(mount->context, result < 0 ? NULL : error);
    result = result < 0 ? result : finished;
    if (result == 0)
        log_info("unmounted %s", mount->config.directory);
    if (record.outcome >= 0 && dprintf(record.outcome, "%s", result ? error->message : "ok") < 0)
        log_warning("cannot record how the mount ended: %m");
    io_close(&record.outcome);
    return result;
}

/* A caller that waits for a pipe to close, or holds a lock, must not wait for the unmount. */
static void close_inherited(void)
{
    DIR *listing = opendir("/proc/self/fd");
    if (!listing)
        return;
    for (const struct dirent *entry; (entry = readdir(listing));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        if (fd > STDERR_FILENO && fcntl(fd, F_GETFD) == 0)
            io_close(&fd);
    }
    (void)closedir(listing);
}

static int await_child(pid_t child, int news, struct error *error)
{
    ssize_t count = TEMP_FAILURE_RETRY(read(news, error, sizeof *error));
    if (count == sizeof *error && error->code == 0)
        return 0;
    int status = 0;
    (void)TEMP_FAILURE_RETRY(waitpid(child, &status, 0)); /* So that its locks are free. */
    if (count == sizeof *error)
        return error->code;
    return error_set(error, -ECHILD, "the mount's process ended while starting: %s",
                     WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it gave no reason");
}

/* Lines on standard error would reach the journal without their priority, and tierd's as ours. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;
    AUTO(free)
    char *ours = memory_format("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
}

int background_run(const struct background_mount *mount, struct error *error)
{
    AUTO_FD int parent = -1;
    if (mount->foreground && stderr_is_journal())
        log_to_syslog();
    if (mount->foreground)
        return serve(mount, &parent, error);
    int ends[2];
    if (fflush(stdout) != 0 || pipe2(ends, O_CLOEXEC) < 0)
        return error_system(error, -errno, "cannot start the mount's process");
    AUTO_FD int news = ends[0];
    parent = ends[1];
    pid_t child = fork();
    if (child < 0)
        return error_system(error, -errno, "cannot start the mount's process");
    if (child > 0) {
        io_close(&parent);
        return await_child(child, news, error);
    }
    io_close(&news);
    close_inherited();
    int result = serve(mount, &parent, error);
    if (parent >= 0) {
        tell_parent(&parent, result, error);
        error->message[0] = '\0'; /* The parent prints it. */
    }
    return result;
}
