/*
 * One thread starts tierd, waits for it to end or to be no longer wanted, and starts it again after
 * a pause that doubles with each death. tierd is made to be killed at any moment, so a stop is
 * SIGTERM, two seconds, then SIGKILL. One that outlasts that too is in a call to a hung disk: it is
 * disconnected from the socket, and reaped whenever it ends.
 *
 * A request waits for tierd's socket to answer, and is sent again if the disk with the working
 * files fails meanwhile. `mutex` guards the flags and `trouble`. `running` is held for a whole life
 * of tierd, so taking it waits for that one to end.
 */
#include "fs/service/supervisor.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/log.h"
#include "backend/base/thread.h"

#define FIRST_PAUSE_NS (250 * MILLISECOND_NS)
#define LONGEST_PAUSE_NS MINUTE_NS
#define STOP_GRACE_MS 2000
#define START_WAIT_NS (30 * SECOND_NS)
#define PROD_NS (5 * SECOND_NS)
#define EXEC_FAILED 127

struct supervisor {
    struct supervisor_config config;
    int wake; /* an eventfd, for any change below */
    struct mutex mutex;
    pthread_t thread;
    bool begun;
    bool stopping;
    bool held;
    struct mutex running; /* held by the thread while it may have a child */
    bool hurry;           /* somebody waits for tierd, so end the pause early */
    uint64_t deaths;      /* failures to start included */
    struct error trouble; /* of the last death; cleared at the next start */
    pid_t *abandoned;     /* killed, but not yet gone; only for the thread */
    size_t abandoned_count;
    _Atomic uint64_t workspaces_lost; /* as of the start of the tierd that is running */
};

static void wake(struct supervisor *supervisor)
{
    REQUIRE(eventfd_write(supervisor->wake, 1) == 0);
}

/* Waits for a wake-up, the time, or the end of `process` (a pidfd, or -1); true for the last. */
static bool doze(struct supervisor *supervisor, int process, int timeout_ms)
{
    struct pollfd waiting[] = {{supervisor->wake, POLLIN, 0}, {process, POLLIN, 0}};
    eventfd_t count;
    if (poll(waiting, COUNT_OF(waiting), timeout_ms) > 0 && waiting[0].revents)
        REQUIRE(eventfd_read(supervisor->wake, &count) == 0);
    return waiting[1].revents != 0;
}

static bool is_stopping(struct supervisor *supervisor)
{
    LOCKED(&supervisor->mutex);
    return supervisor->stopping;
}

static bool is_external(const struct supervisor *supervisor)
{
    return !supervisor->config.on_demand &&
           settings_is(pool_settings(supervisor->config.pool), "backup.daemon", "external");
}

static bool is_wanted(struct supervisor *supervisor)
{
    LOCKED(&supervisor->mutex);
    return !supervisor->stopping && !supervisor->held && !is_external(supervisor) &&
           !settings_is(pool_settings(supervisor->config.pool), "backup.url", "");
}

/* The tierd that was installed with this program, whatever PATH says. */
static int find_program(char **program, struct error *error)
{
    char self[PATH_MAX] = "";
    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0)
        return error_system(error, -errno, "cannot find tierd, which is beside /proc/self/exe");
    *program = memory_format("%s/tierd", dirname(self));
    if (access(*program, X_OK) < 0)
        return error_system(error, -errno, "cannot run %s", *program);
    return 0;
}

/*
 * posix_spawn() cannot ask for a signal at the parent's death, and fork() would copy the page
 * tables of a large process. The child makes system calls only.
 */
static pid_t spawn(char *const *words)
{
    sigset_t none;
    REQUIRE(sigemptyset(&none) == 0);
    pid_t parent = getpid();
    /* NOLINTBEGIN(clang-analyzer-security.insecureAPI.vfork, clang-analyzer-unix.Vfork) */
    pid_t child = vfork();
    if (child == 0) {
        /* In a session of its own, tierd hears of Ctrl-C only from us. */
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent && setsid() >= 0 &&
            sigprocmask(SIG_SETMASK, &none, NULL) == 0)
            execv(words[0], words);
        _exit(EXEC_FAILED);
    }
    /* NOLINTEND(clang-analyzer-security.insecureAPI.vfork, clang-analyzer-unix.Vfork) */
    return child < 0 ? -errno : child;
}

static int describe_death(int status, struct error *error)
{
    if (WIFSIGNALED(status))
        return error_set(error, -ENOTCONN, "tierd died: %s", strsignal(WTERMSIG(status)));
    return error_set(error, -ENOTCONN, "tierd stopped with status %d; the log says why",
                     WEXITSTATUS(status));
}

static bool ends_soon(int process)
{
    return poll(&(struct pollfd){process, POLLIN, 0}, 1, STOP_GRACE_MS) > 0;
}

/* It keeps its descriptors until its last call returns, so its sockets are ended from this side. */
static void abandon(struct supervisor *supervisor, pid_t child)
{
    log_warning("tierd is hung on a disk, and will end when that answers");
    APPEND(supervisor->abandoned, supervisor->abandoned_count, child);
    if (unlink(supervisor->config.tierd_socket) < 0 && errno != ENOENT)
        log_warning("cannot remove %s: %m", supervisor->config.tierd_socket);
    wire_server_expel(*supervisor->config.server, child);
}

static void reap_abandoned(struct supervisor *supervisor)
{
    for (size_t i = supervisor->abandoned_count; i-- > 0;)
        if (waitpid(supervisor->abandoned[i], NULL, WNOHANG) != 0)
            supervisor->abandoned[i] = supervisor->abandoned[--supervisor->abandoned_count];
}

/* Gives its status. tierd is made to be killed at any moment. */
static int end_child(struct supervisor *supervisor, pid_t child, int process)
{
    /* These cannot fail on a child not yet reaped. */
    (void)kill(child, SIGTERM);
    if (!ends_soon(process))
        (void)kill(child, SIGKILL);
    int status = 0;
    if (process < 0 || ends_soon(process))
        REQUIRE(TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child);
    else
        abandon(supervisor, child);
    return status;
}

static bool lost_workspace(struct supervisor *supervisor)
{
    return pool_workspaces_lost(supervisor->config.pool) != supervisor->workspaces_lost;
}

/* Returns 0 once tierd is no longer wanted where it is, or why it ended before that. */
static int run_once(struct supervisor *supervisor, struct error *error)
{
    LOCKED(&supervisor->running);
    if (!is_wanted(supervisor))
        return 0;
    AUTO(free) char *program = NULL;
    TRY(find_program(&program, error));
    char *words[6] = {program, "--socket", (char *)supervisor->config.service_socket};
    size_t count = 3;
    if (supervisor->config.on_demand)
        words[count++] = "--on-demand";
    if (log_goes_to_syslog())
        words[count] = "--syslog";
    supervisor->workspaces_lost = pool_workspaces_lost(supervisor->config.pool);
    pid_t child = spawn(words);
    if (child < 0)
        return error_system(error, child, "cannot start %s", program);

    AUTO_FD int process = pidfd_open(child, 0);
    int result = process < 0 ? error_system(error, -errno, "cannot watch tierd") : 0;
    bool died = false;
    while (result == 0 && !died && is_wanted(supervisor) && !lost_workspace(supervisor)) {
        died = doze(supervisor, process, -1);
        reap_abandoned(supervisor);
    }
    int status = end_child(supervisor, child, process);
    return died && is_wanted(supervisor) ? describe_death(status, error) : result;
}

static void set_trouble(struct supervisor *supervisor, const struct error *trouble)
{
    LOCKED(&supervisor->mutex);
    supervisor->trouble = *trouble;
    supervisor->deaths += trouble->code < 0;
    supervisor->hurry = false;
}

static bool should_pause(struct supervisor *supervisor)
{
    LOCKED(&supervisor->mutex);
    return !supervisor->hurry && !supervisor->stopping;
}

static void take_pause(struct supervisor *supervisor, int64_t pause_ns)
{
    int64_t end_ns = clock_monotonic_ns() + pause_ns;
    for (int64_t left_ns = pause_ns; left_ns > 0 && should_pause(supervisor);
         left_ns = end_ns - clock_monotonic_ns())
        doze(supervisor, -1, (int)(left_ns / MILLISECOND_NS) + 1);
}

/* The parent-death signal follows the thread that forked, so this one outlives every tierd. */
static void *supervise(void *argument)
{
    struct supervisor *supervisor = argument;
    int64_t pause_ns = FIRST_PAUSE_NS;
    while (!is_stopping(supervisor)) {
        struct error trouble = {0};
        set_trouble(supervisor, &trouble);
        int64_t start_ns = clock_monotonic_ns();
        if (!is_wanted(supervisor)) {
            if (!is_stopping(supervisor))
                doze(supervisor, -1, -1);
        } else if (run_once(supervisor, &trouble) < 0) {
            if (clock_monotonic_ns() - start_ns > LONGEST_PAUSE_NS)
                pause_ns = FIRST_PAUSE_NS;
            if (!supervisor->config.on_demand)
                log_warning("%s; starting it again", trouble.message);
            set_trouble(supervisor, &trouble);
            clock_sleep_ns(FIRST_PAUSE_NS / 5);
            take_pause(supervisor, pause_ns);
            pause_ns = MIN(2 * pause_ns, LONGEST_PAUSE_NS);
        }
    }
    return NULL;
}

struct supervisor *supervisor_new(const struct supervisor_config *config)
{
    struct supervisor *supervisor = NEW(struct supervisor);
    supervisor->config = *config;
    supervisor->wake = -1;
    mutex_init(&supervisor->mutex, RANK_SUPERVISOR);
    mutex_init(&supervisor->running, RANK_SUPERVISOR_CHILD);
    return supervisor;
}

static void pool_changed(void *context)
{
    wake(context);
}

void supervisor_begin(struct supervisor *supervisor)
{
    LOCKED(&supervisor->mutex);
    if (supervisor->begun || supervisor->stopping)
        return;
    supervisor->wake = eventfd(0, EFD_CLOEXEC);
    int result = supervisor->wake < 0
                     ? -errno
                     : thread_start(&supervisor->thread, "supervisor", supervise, supervisor);
    supervisor->begun = result == 0;
    if (result < 0) {
        io_close(&supervisor->wake);
        error_format_system(&supervisor->trouble, result, "cannot start tierd");
    } else {
        pool_watch(supervisor->config.pool, pool_changed, supervisor);
    }
}

static void nudge(struct supervisor *supervisor)
{
    LOCKED(&supervisor->mutex);
    supervisor->hurry = true;
    if (supervisor->begun)
        wake(supervisor);
}

static void set_held(struct supervisor *supervisor, bool held)
{
    mutex_lock(&supervisor->mutex);
    supervisor->held = held;
    mutex_unlock(&supervisor->mutex);
    nudge(supervisor);
}

void supervisor_hold(struct supervisor *supervisor)
{
    set_held(supervisor, true);
    LOCKED(&supervisor->running);
}

void supervisor_settings_changed(struct supervisor *supervisor)
{
    set_held(supervisor, false);
}

void supervisor_stop(struct supervisor *supervisor)
{
    mutex_lock(&supervisor->mutex);
    bool running = supervisor->begun && !supervisor->stopping;
    supervisor->stopping = true;
    mutex_unlock(&supervisor->mutex);
    if (running) {
        pool_unwatch(supervisor->config.pool, supervisor);
        wake(supervisor);
        thread_join(supervisor->thread);
    }
}

void supervisor_free(struct supervisor *supervisor)
{
    io_close(&supervisor->wake);
    mutex_destroy(&supervisor->mutex);
    mutex_destroy(&supervisor->running);
    free(supervisor->abandoned);
    free(supervisor);
}

static uint64_t deaths_so_far(struct supervisor *supervisor, struct error *last)
{
    LOCKED(&supervisor->mutex);
    if (last && supervisor->trouble.code < 0)
        *last = supervisor->trouble;
    return supervisor->deaths;
}

int supervisor_trouble(struct supervisor *supervisor, struct error *error)
{
    AUTO(wire_close) struct wire_client *client = NULL;
    if (is_external(supervisor) && wire_connect(supervisor->config.tierd_socket, &client, NULL) < 0)
        return error_set(error, -ENOTCONN, "backup.daemon is external, and tierd is not running");
    LOCKED(&supervisor->mutex);
    if (supervisor->trouble.code < 0)
        return error_set(error, -ENOTCONN, "%s", supervisor->trouble.message);
    return 0;
}

static int reach(struct supervisor *supervisor, const struct progress *progress,
                 struct wire_client **client, struct error *error)
{
    if (supervisor->config.on_demand)
        supervisor_begin(supervisor);
    struct error last = {-ENOTCONN, "tierd did not come up"};
    /* One death may be that of a tierd that was already dying. */
    uint64_t enough_deaths = deaths_so_far(supervisor, NULL) + 2;
    int64_t deadline_ns = clock_monotonic_ns() + START_WAIT_NS;
    while ((!is_external(supervisor) && lost_workspace(supervisor)) ||
           wire_connect(supervisor->config.tierd_socket, client, NULL) < 0) {
        TRY(progress_report(progress, "starting tierd", 0, 0));
        if (is_external(supervisor) && supervisor_trouble(supervisor, error) < 0)
            return -ENOTCONN;
        if (deaths_so_far(supervisor, &last) >= enough_deaths || clock_monotonic_ns() > deadline_ns)
            return error_set(error, -ENOTCONN, "%s", last.message);
        nudge(supervisor);
        clock_sleep_ns(10 * MILLISECOND_NS);
    }
    return 0;
}

struct asking {
    struct supervisor *supervisor;
    const struct progress *progress;
    uint64_t workspaces_lost;
    int64_t prodded_ns;
};

/* An external tierd outlives the service, so a request to it has to notice the stop itself. */
static bool relay(void *context, const char *step, uint64_t done_bytes, uint64_t total_bytes)
{
    struct asking *asking = context;
    struct pool *pool = asking->supervisor->config.pool;
    /* An idle pool would not notice that tierd's disk hangs. */
    if (clock_monotonic_ns() - asking->prodded_ns > PROD_NS) {
        asking->prodded_ns = clock_monotonic_ns();
        pool_touch_workspace(pool);
    }
    return !is_stopping(asking->supervisor) &&
           pool_workspaces_lost(pool) == asking->workspaces_lost &&
           progress_report(asking->progress, step, done_bytes, total_bytes) == 0;
}

static int ask_once(struct asking *asking, const struct wire_request *request, int64_t timeout_ns,
                    struct error *error)
{
    struct progress progress = {relay, asking};
    struct wire_request watched = *request;
    watched.progress = &progress;
    AUTO(wire_close) struct wire_client *client = NULL;
    TRY(reach(asking->supervisor, &progress, &client, error));
    wire_set_timeout(client, timeout_ns);
    return wire_request(client, &watched, error);
}

int supervisor_ask(struct supervisor *supervisor, const struct wire_request *request,
                   int64_t timeout_ns, struct error *error)
{
    struct pool *pool = supervisor->config.pool;
    if (settings_is(pool_settings(pool), "backup.url", ""))
        return error_set(error, -ENODEV,
                         "the pool has no backup; add one with: tierfs set POOL backup.url=URL");
    for (;;) {
        struct asking asking = {supervisor, request->progress, pool_workspaces_lost(pool),
                                clock_monotonic_ns()};
        int result = ask_once(&asking, request, timeout_ns, error);
        if (result < 0 && is_stopping(supervisor))
            return error_set(error, -ECANCELED, "the pool is being closed");
        if (result >= 0 || pool_workspaces_lost(pool) == asking.workspaces_lost)
            return result;
        if (is_external(supervisor))
            return error_set(error, -ENOTCONN,
                             "the disk with tierd's working files has failed; restart tierd");
    }
}
