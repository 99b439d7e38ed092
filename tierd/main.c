/* tierd: keeps a pool's backup. */
#include <errno.h>
#include <getopt.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "backend/base/log.h"
#include "backend/pool/locate.h"
#include "tierd/report.h"
#include "tierd/requests.h"
#include "tierd/schedule.h"

#define EXIT_USAGE 2
#define NICENESS 10

static const char help[] =
    "Usage: tierd [--syslog] POOL\n"
    "       tierd [--syslog] [--on-demand] --socket PATH\n"
    "\n"
    "Publishes, prunes and reads the backup of a mounted pool, until it is unmounted.\n"
    "tierfs mount runs it, unless backup.daemon is set to external.\n"
    "\n"
    "  --socket PATH  reach the pool through this socket\n"
    "  --on-demand    publish and prune only when asked\n"
    "  --syslog       log to syslog instead of standard error\n"
    "  --help         print this\n"
    "  --version      print the version\n"
    "\n"
    "Example: tierd /tank\n";

static int serve(const char *socket, bool on_demand, struct error *error)
{
    void *(*const runs[])(void *) = {schedule_watch_settings, report_follow_counters,
                                     schedule_watch_changes, schedule_work};
    AUTO(daemon_close) struct daemon *daemon = NULL;
    struct wire_server *server;
    pthread_t threads[COUNT_OF(runs)];
    size_t started = 0;
    sigset_t signals;
    int result = 0;

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    REQUIRE(pthread_sigmask(SIG_BLOCK, &signals, NULL) == 0);

    TRY(daemon_open(socket, on_demand, &daemon, error));
    TRY(wire_serve(daemon->socket, requests_handle, daemon, &server, error));
    while (started < (on_demand ? 2 : COUNT_OF(runs)) &&
           (result = thread_start(&threads[started], "schedule", runs[started], daemon)) == 0)
        started++;
    if (result == 0)
        REQUIRE(sigwait(&signals, &(int){0}) == 0);
    daemon_stop(daemon);
    wire_server_stop(server);
    while (started > 0)
        thread_join(threads[--started]);
    return result < 0 ? error_system(error, result, "cannot start a thread") : 0;
}

static int serve_pool(const char *pool, bool on_demand, struct error *error)
{
    AUTO_LOCATION struct pool_location location = {0};

    TRY(pool_locate(pool, &location, error));
    if (!location.mount_point || !location.socket)
        return error_set(error, -ENOTCONN, "%s is not mounted: run tierfs mount first", pool);
    return serve(location.socket, on_demand, error);
}

static int print(const char *text)
{
    return fputs(text, stdout) < 0 || fflush(stdout) != 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"socket", required_argument, NULL, 's'}, {"on-demand", no_argument, NULL, 'o'},
        {"syslog", no_argument, NULL, 'l'},       {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},      {0},
    };
    const char *socket = NULL;
    bool on_demand = false;
    struct error error;

    for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
        if (option == 's')
            socket = optarg;
        else if (option == 'o')
            on_demand = true;
        else if (option == 'l')
            log_to_syslog();
        else if (option == '?')
            return EXIT_USAGE;
        else
            return print(option == 'h' ? help : "tierd " PACKAGE_VERSION "\n");
    }
    if (argc - optind != (socket ? 0 : 1)) {
        log_error("give one POOL or --socket; see tierd --help");
        return EXIT_USAGE;
    }

    /* The pool's users come first. A failure costs only that. */
    if (getpriority(PRIO_PROCESS, 0) < NICENESS)
        (void)setpriority(PRIO_PROCESS, 0, NICENESS);
    umask(0077);
    signal(SIGPIPE, SIG_IGN);
    /* malloc_trim() leaves the free top of every heap but the first, up to 64 MiB of each. */
    mallopt(M_ARENA_MAX, 1);
    if ((socket ? serve(socket, on_demand, &error) : serve_pool(argv[optind], on_demand, &error)) ==
        0)
        return EXIT_SUCCESS;
    log_error("%s", error.message);
    return EXIT_FAILURE;
}
