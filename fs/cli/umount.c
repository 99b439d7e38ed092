#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/file.h"
#include "backend/base/log.h"
#include "backend/base/text.h"
#include "backend/pool/locate.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/meter.h"

#define NOTICE_WAIT_NS (15 * SECOND_NS)
#define EXIT_WAIT_NS (3 * SECOND_NS)
#define REAP_WAIT_NS (300 * MILLISECOND_NS)

/* For an ordinary user. What fusermount3 says becomes the message. */
static int run_fusermount(const char *point, bool lazy, struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return error_system(error, -errno, "cannot run fusermount3");
    AUTO_FD int from_child = ends[0];
    posix_spawn_file_actions_t actions;
    REQUIRE(posix_spawn_file_actions_init(&actions) == 0);
    REQUIRE(posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO) == 0);
    char *words[] = {"fusermount3", lazy ? "-uz" : "-u", "--", (char *)point, NULL};
    pid_t child;
    int failure = posix_spawnp(&child, words[0], &actions, NULL, words, environ);
    REQUIRE(posix_spawn_file_actions_destroy(&actions) == 0);
    io_close(&ends[1]);
    if (failure)
        return error_system(error, -failure, "cannot run fusermount3");
    int status = -1;
    if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && status == 0)
        return 0;
    char said[512] = "";
    if (read(from_child, said, sizeof said - 1) <= 0)
        return error_set(error, -EIO, "fusermount3 could not unmount %s", point);
    said[strcspn(said, "\n")] = '\0';
    return error_set(error, strstr(said, strerror(EBUSY)) ? -EBUSY : -EIO, "%s", said);
}

static int detach(const char *point, bool lazy, struct error *error)
{
    int result = 0;
    if (umount2(point, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) < 0)
        result = errno == EPERM || errno == EACCES
                     ? run_fusermount(point, lazy, error)
                     : error_system(error, -errno, "cannot unmount %s", point);
    AUTO(free) char *word = text_shell_word(point);
    if (result == -EBUSY)
        return error_set(error, -EBUSY, "%s is busy; to see what is using it, run: fuser -vm %s",
                         point, word);
    return result;
}

/* Its first line is the id of the process. */
static int load_outcome(int outcome, char *text, size_t size, pid_t *process, char **verdict)
{
    memset(text, 0, size);
    ssize_t count = file_read(outcome, text, size - 1, 0);
    *process = (pid_t)strtol(text, verdict, 10);
    *verdict += **verdict == '\n';
    return count < 0 ? (int)count : 0;
}

/* Whether it has exited, but for any thread that is in a call to a hung disk. */
static bool has_exited(int outcome)
{
    char text[32];
    char *verdict;
    pid_t process;
    if (load_outcome(outcome, text, sizeof text, &process, &verdict) < 0)
        return false;
    AUTO(free) char *path = memory_format("/proc/%d/stat", process);
    AUTO_BUFFER struct buffer line = {0};
    if (file_load(AT_FDCWD, path, 4 * KIB, &line) < 0)
        return false;
    buffer_put_u8(&line, 0);
    const char *name_end = strrchr((const char *)line.data, ')');
    return name_end && strncmp(name_end, ") Z", strlen(") Z")) == 0;
}

static int await_exit(const char *point, int lock, int outcome, struct error *error)
{
    int64_t running_ns = clock_monotonic_ns();
    while (flock(lock, LOCK_SH | LOCK_NB) < 0) {
        if (errno != EWOULDBLOCK)
            return error_system(error, -errno, "cannot wait for the process of %s", point);
        if (!has_exited(outcome))
            running_ns = clock_monotonic_ns();
        if (clock_monotonic_ns() - running_ns > EXIT_WAIT_NS) {
            log_warning("the process of %s stays until a hung disk answers", point);
            return 0;
        }
        clock_sleep_ns(2 * MILLISECOND_NS);
    }
    return 0;
}

/* The process removes its record once the kernel lets go, and keeps its lock until it ends. */
static int await_end(const char *point, const char *record, int lock, int outcome,
                     struct error *error)
{
    int64_t deadline_ns = clock_monotonic_ns() + NOTICE_WAIT_NS;
    while (access(record, F_OK) == 0 && flock(lock, LOCK_SH | LOCK_NB) < 0) {
        if (clock_monotonic_ns() > deadline_ns)
            return error_set(error, -EBUSY,
                             "%s is unmounted here, but its process goes on: it is stopped, or a "
                             "container or another mount namespace still has the filesystem",
                             point);
        clock_sleep_ns(2 * MILLISECOND_NS);
    }
    return await_exit(point, lock, outcome, error);
}

static int read_outcome(const char *point, int outcome, struct error *error)
{
    char text[sizeof error->message + 32];
    char *verdict;
    pid_t process;
    int result = load_outcome(outcome, text, sizeof text, &process, &verdict);
    if (result < 0)
        return error_system(error, result, "cannot learn how the mount on %s ended", point);
    /* It has ended, but stays in the list of processes until its parent notices. */
    int64_t deadline_ns = clock_monotonic_ns() + REAP_WAIT_NS;
    while (process > 0 && kill(process, 0) == 0 && clock_monotonic_ns() < deadline_ns)
        clock_sleep_ns(2 * MILLISECOND_NS);
    if (strcmp(verdict, "ok") == 0)
        return 0;
    return error_set(error, -EIO, "%s is unmounted, but its last changes may be lost: %s", point,
                     *verdict ? verdict : "its process died");
}

static int unmount_live(const struct mount_entry *mount, const char *record, struct error *error)
{
    AUTO_FD int lock = open(record, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    AUTO_FD int outcome = lock < 0 ? -1 : openat(lock, LOCATE_OUTCOME, O_RDONLY | O_CLOEXEC);
    if (outcome < 0)
        return error_system(error, -errno, "cannot follow the process of %s", mount->point);
    METER_SHOWING("unmounting");
    TRY(detach(mount->point, false, error));
    if (mount->other_point[0]) {
        log_info("the filesystem is still mounted on %s", mount->other_point);
        return 0;
    }
    TRY(await_end(mount->point, record, lock, outcome, error));
    return read_outcome(mount->point, outcome, error);
}

static int run_umount(const struct cli *cli, struct error *error)
{
    const char *path = cli->operands[0];
    struct mount_entry mount;
    int result = mounts_find(path, &mount);
    if (result == -ENODEV)
        return error_set(error, result, "%s is not a tierfs mount point", path);
    if (result < 0)
        return error_system(error, result, "cannot unmount %s", path);
    if (!mount.at_point)
        return error_set(error, -EINVAL, "%s is not a mount point; it is inside %s", path,
                         mount.point);
    if (cli_has(cli, "lazy"))
        return detach(mount.point, true, error);
    AUTO(free) char *record = NULL;
    result = locate_mount(&mount, &record, error);
    if (result == 0)
        return unmount_live(&mount, record, error);
    if (result != -ENOTCONN && result != -ESRCH)
        return result;
    TRY(detach(mount.point, result == -ENOTCONN, error));
    if (result == -ESRCH)
        return error_set(error, result, "%s is unmounted, but its process could not be found",
                         mount.point);
    log_warning("the process of %s had died; the mount point is clear now", mount.point);
    return 0;
}

const struct cli_command umount_commands[] = {
    {
        .name = "umount",
        .usage = "[--lazy] DIR",
        .summary = "unmount a pool or a backup",
        .details = "Returns once everything is on the disks and both processes are gone. It does\n"
                   "not wait for the backup: run `tierfs sync` first for that. It also clears a\n"
                   "mount whose process has died.",
        .example = "tierfs umount /tank",
        .options = CLI_OPTIONS(
            {"lazy", NULL, "return at once; the mount ends when its last file is closed", 'l'}),
        .least = 1,
        .most = 1,
        .run = run_umount,
    },
    {0},
};
