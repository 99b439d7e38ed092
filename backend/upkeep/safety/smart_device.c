#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/file.h"
#include "backend/upkeep/safety/smart.h"

#define LAYERS_MAX 8

static int read_attribute(int directory, const char *name, struct buffer *text)
{
    text->length = 0;
    TRY(file_load(directory, name, 4096, text));
    buffer_put_u8(text, 0);
    return 0;
}

/* Opens the device that a mapped one lies on, if there is just one. */
static int open_only_slave(int directory)
{
    AUTO(free) struct dirent **entries = NULL;
    int count = scandirat(directory, "slaves", &entries, NULL, NULL);
    AUTO(free) char *path = NULL;

    for (int i = 0; i < count; i++) {
        if (count == 3 && entries[i]->d_name[0] != '.' && !path)
            path = memory_format("slaves/%s", entries[i]->d_name);
        free(entries[i]);
    }
    return path ? io_open(directory, path, O_RDONLY | O_DIRECTORY, 0) : -ENOENT;
}

static int describe(int directory, struct smart_device *found)
{
    AUTO_BUFFER struct buffer text = {0};

    TRY(read_attribute(directory, "device/model", &text));
    evidence_tidy_name((const char *)text.data, found->model);
    found->ata = read_attribute(directory, "device/vendor", &text) == 0 &&
                 strncmp((const char *)text.data, "ATA ", 4) == 0;
    TRY(read_attribute(directory, "uevent", &text));

    const char *name = strstr((const char *)text.data, "DEVNAME=");
    return name && sscanf(name, "DEVNAME=%63[^\n]", found->name) == 1 ? 0 : -ENOENT;
}

int smart_find_device(uint64_t device, struct smart_device *found)
{
    AUTO(free) char *path = memory_format("/sys/dev/block/%u:%u", major(device), minor(device));
    AUTO_FD int directory = io_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY, 0);

    for (int layer = 0; layer < LAYERS_MAX && directory >= 0; layer++) {
        if (describe(directory, found) == 0)
            return 0;

        int below = faccessat(directory, "partition", F_OK, 0) == 0
                        ? io_open(directory, "..", O_RDONLY | O_DIRECTORY, 0)
                        : open_only_slave(directory);
        io_close(&directory);
        directory = below;
    }
    return -ENOENT;
}

static int spawn(const char *const *arguments, int output, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    int code = posix_spawn_file_actions_init(&actions);

    if (code)
        return -code;
    code = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO)
               ?: posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0)
               ?: posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1)
               ?: posix_spawnp(child, "smartctl", &actions, NULL, (char **)arguments, environ);
    /* mount(8) gives its helpers no PATH. */
    if (code == ENOENT)
        code =
            posix_spawn(child, "/usr/sbin/smartctl", &actions, NULL, (char **)arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return -code;
}

static int collect(int fd, int64_t deadline_ns, struct buffer *output)
{
    while (output->length <= SMART_BYTES_MAX) {
        int64_t left_ms = (deadline_ns - clock_monotonic_ns()) / MILLISECOND_NS;
        char piece[4096];

        if (left_ms <= 0)
            return -ETIMEDOUT;
        if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, (int)MIN(left_ms, 1000)) <= 0)
            continue;

        ssize_t length = TEMP_FAILURE_RETRY(read(fd, piece, sizeof piece));
        if (length <= 0)
            return length < 0 ? -errno : 0;
        buffer_put(output, piece, (size_t)length);
    }
    return -EFBIG;
}

/* One that is stuck in a hung disk's driver cannot be waited for. */
static void reap(pid_t child)
{
    kill(child, SIGKILL);
    for (int tries = 0; tries < 100 && waitpid(child, NULL, WNOHANG) == 0; tries++)
        clock_sleep_ns(10 * MILLISECOND_NS);
}

int smart_ask(const struct smart_device *device, int64_t timeout_ns, struct smart_report *report,
              struct error *error)
{
    AUTO(free) char *path = memory_format("/dev/%s", device->name);
    /* The last number makes it give up, too, on a disk that cannot say whether it sleeps. */
    const char *const arguments[] = {"smartctl",
                                     "--json",
                                     "--nocheck=standby,3,5",
                                     "--info",
                                     "--health",
                                     "--attributes",
                                     device->ata ? "--device=sat" : "--device=auto",
                                     path,
                                     NULL};
    int ends[2];
    pid_t child = 0;

    if (pipe2(ends, O_CLOEXEC) < 0)
        return error_system(error, -errno, "cannot run smartctl");

    AUTO_FD int reading = ends[0];
    int result = spawn(arguments, ends[1], &child);
    io_close(&ends[1]);
    if (result < 0)
        return error_system(error, result, "cannot run smartctl");

    AUTO_BUFFER struct buffer output = {0};
    result = collect(reading, clock_monotonic_ns() + timeout_ns, &output);
    reap(child);
    if (result < 0)
        return error_system(error, result, "smartctl on %s", path);
    return smart_parse(output.data, output.length, report, error);
}
