#include "fs/service/events.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/pool/pool_state.h"
#include "backend/upkeep/upkeep.h"
#include "fs/service/status.h"

#define PROGRAM_LIMIT_NS MINUTE_NS
#define LEAST_PAUSE_NS (2 * SECOND_NS)
#define LONGEST_PAUSE_NS MINUTE_NS
/* Looking takes longer the larger the pool is; it gets one part in this many of the time. */
#define PAUSE_FACTOR 1000

struct events {
    struct service *service;
    struct mutex mutex;
    pthread_cond_t changed;
    pthread_t thread;
    bool begun;
    bool stopping;
    bool woken;
    _Atomic uint64_t topology; /* of the pool, as last seen */
};

int events_check_program(const char *path, struct error *error)
{
    struct stat status;
    if (stat(path, &status) < 0 || access(path, X_OK) < 0)
        return error_system(error, -errno, "cannot run %s (give a path, with no arguments)", path);
    if (!S_ISREG(status.st_mode))
        return error_set(error, -EINVAL, "%s is not a program", path);
    if ((status.st_uid != 0 && status.st_uid != geteuid()) || (status.st_mode & S_IWOTH))
        return error_set(error, -EPERM, "another user could change %s", path);
    return 0;
}

/* False once the watcher should stop. */
static bool rest_until(struct events *events, int64_t deadline_ns, bool wakeable)
{
    LOCKED(&events->mutex);
    while (!events->stopping && !(wakeable && events->woken))
        if (!condition_wait_until(&events->changed, &events->mutex, deadline_ns))
            break;
    if (wakeable)
        events->woken = false;
    return !events->stopping;
}

struct environment {
    char **variables;
    size_t count;
};

static void add(struct environment *environment, const char *name, const char *value)
{
    APPEND(environment->variables, environment->count, memory_format("%s=%s", name, value));
}

static void free_environment(struct environment *environment)
{
    for (size_t i = 0; i < environment->count; i++)
        free(environment->variables[i]);
    free(environment->variables);
}

/* The program gets none of the pool's secrets. */
static void describe(struct events *events, const json_t *problem, const char *state,
                     const json_t *status, struct environment *environment)
{
    for (char **variable = environ; *variable; variable++)
        if (strncmp(*variable, "AWS_", 4) != 0 && strncmp(*variable, "TIERFS_", 7) != 0)
            APPEND(environment->variables, environment->count, memory_string(*variable));
    add(environment, "TIERFS_EVENT", wire_text(problem, "kind"));
    add(environment, "TIERFS_STATE", state);
    add(environment, "TIERFS_SEVERITY", wire_text(problem, "severity"));
    add(environment, "TIERFS_MESSAGE", wire_text(problem, "message"));
    add(environment, "TIERFS_COMMAND", wire_text(problem, "command"));
    add(environment, "TIERFS_DISK", wire_text(problem, "disk_path"));
    add(environment, "TIERFS_POOL_ID", wire_text(status, "pool_id"));
    add(environment, "TIERFS_MOUNT_POINT", service_mount_point(events->service));
    APPEND(environment->variables, environment->count, NULL);
}

static int spawn(char *program, char *const *variables, pid_t *child)
{
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_t actions;
    sigset_t none;
    sigset_t all;
    REQUIRE(sigemptyset(&none) == 0 && sigfillset(&all) == 0);
    REQUIRE(posix_spawnattr_init(&attributes) == 0 && posix_spawn_file_actions_init(&actions) == 0);
    REQUIRE(posix_spawnattr_setsigmask(&attributes, &none) == 0);
    REQUIRE(posix_spawnattr_setsigdefault(&attributes, &all) == 0);
    REQUIRE(posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK |
                                                      POSIX_SPAWN_SETSIGDEF) == 0);
    REQUIRE(posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0) ==
            0);
    int failure =
        posix_spawn(child, program, &actions, &attributes, (char *[]){program, NULL}, variables);
    REQUIRE(posix_spawnattr_destroy(&attributes) == 0);
    REQUIRE(posix_spawn_file_actions_destroy(&actions) == 0);
    return -failure;
}

static int run_program(struct events *events, char *program, char *const *variables,
                       struct error *error)
{
    TRY(events_check_program(program, error));
    pid_t child;
    int result = spawn(program, variables, &child);
    if (result < 0)
        return error_system(error, result, "cannot run %s", program);
    int64_t deadline_ns = clock_monotonic_ns() + PROGRAM_LIMIT_NS;
    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        if (!rest_until(events, clock_monotonic_ns() + 20 * MILLISECOND_NS, false) ||
            clock_monotonic_ns() > deadline_ns) {
            (void)kill(-child, SIGKILL); /* Cannot fail on a child that is not yet reaped. */
            (void)TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
            return error_set(error, -ETIMEDOUT, "%s had not finished, and was killed", program);
        }
    }
    return status == 0 ? 0 : error_set(error, -EIO, "%s failed", program);
}

static bool is_among(const json_t *problem, const json_t *problems)
{
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const json_t *other = json_array_get(problems, i);
        if (strcmp(wire_text(problem, "kind"), wire_text(other, "kind")) == 0 &&
            wire_integer(problem, "disk_id") == wire_integer(other, "disk_id"))
            return true;
    }
    return false;
}

/* These describe how the pool was set up, which is no news at every mount. */
static bool is_news(const json_t *problem)
{
    const char *kind = wire_text(problem, "kind");
    return strcmp(kind, "no_backup") != 0 && strcmp(kind, "single_copy") != 0;
}

/* Tells the program of each problem that `status` has and `other` lacks. */
static void announce(struct events *events, char *program, const char *state, const json_t *status,
                     const json_t *other)
{
    const json_t *problems = wire_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems) && rest_until(events, 0, false); i++) {
        const json_t *problem = json_array_get(problems, i);
        if (!is_news(problem) || is_among(problem, wire_get(other, "problems")))
            continue;
        __attribute__((cleanup(free_environment))) struct environment environment = {0};
        describe(events, problem, state, status, &environment);
        struct error error = {0};
        if (run_program(events, program, environment.variables, &error) < 0)
            log_warning("event.program, for %s: %s", wire_text(problem, "kind"), error.message);
    }
}

/* The few shards that a crash leaves in doubt are read first, so that they raise no alarm. */
static json_t *look(struct service *service)
{
    upkeep_verify_if_quick(service_upkeep(service));
    return status_collect(service);
}

static void *watch(void *argument)
{
    struct events *events = argument;
    AUTO(json_decref) json_t *before = NULL;
    int64_t next_ns;
    do {
        AUTO(free)
        char *program = settings_text(service_settings(events->service), "event.program");
        int64_t start_ns = clock_monotonic_ns();
        json_t *now = *program ? look(events->service) : NULL;
        int64_t pause_ns = (clock_monotonic_ns() - start_ns) * PAUSE_FACTOR;
        if (now) {
            announce(events, program, "began", now, before);
            announce(events, program, "ended", before, now);
        }
        json_decref(before);
        before = now;
        pause_ns = now ? MIN(MAX(pause_ns, LEAST_PAUSE_NS), LONGEST_PAUSE_NS) : DAY_NS;
        next_ns = clock_monotonic_ns() + pause_ns;
    } while (rest_until(events, next_ns, true));
    return NULL;
}

struct events *events_new(struct service *service)
{
    struct events *events = NEW(struct events);
    events->service = service;
    mutex_init(&events->mutex, RANK_EVENTS);
    condition_init(&events->changed);
    return events;
}

/* A change of disks ends the pause, which one slow look may have made a minute long. */
static void on_pool_change(void *context)
{
    struct events *events = context;
    uint64_t topology = pool_topology(service_pool(events->service));
    if (atomic_exchange(&events->topology, topology) != topology)
        events_wake(events);
}

int events_begin(struct events *events, struct error *error)
{
    int result = thread_start(&events->thread, "events", watch, events);
    events->begun = result == 0;
    if (events->begun)
        pool_watch(service_pool(events->service), on_pool_change, events);
    return result < 0 ? error_system(error, result, "cannot start a thread") : 0;
}

void events_wake(struct events *events)
{
    LOCKED(&events->mutex);
    events->woken = true;
    condition_signal(&events->changed);
}

void events_free(struct events *events)
{
    mutex_lock(&events->mutex);
    events->stopping = true;
    condition_signal(&events->changed);
    mutex_unlock(&events->mutex);
    if (events->begun) {
        pool_unwatch(service_pool(events->service), events);
        thread_join(events->thread);
    }
    condition_destroy(&events->changed);
    mutex_destroy(&events->mutex);
    free(events);
}
