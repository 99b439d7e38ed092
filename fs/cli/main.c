/* The tierfs command: finds the subcommand, runs it and turns its result into an exit status. */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "backend/base/log.h"
#include "fs/cli/commands.h"
#include "fs/cli/common/output.h"
#include "fs/cli/help.h"
#include "fs/cli/helper.h"

static int dispatch(char *const *words, struct error *error)
{
    if (!words[0] || cli_asks_for_help(words[0])) {
        help_list(NULL);
        return words[0] ? 0 : CLI_BAD_USAGE;
    }
    if (strcmp(words[0], "--version") == 0 || strcmp(words[0], "-V") == 0) {
        output_line("tierfs %s", PACKAGE_VERSION);
        return 0;
    }
    __attribute__((cleanup(cli_free))) struct cli cli = {0};
    int used = commands_find(words, &cli.command, error);
    TRY(used);
    if (!cli.command) {
        help_list(words[0]);
        return cli_asks_for_help(words[1]) ? 0 : CLI_BAD_USAGE;
    }
    TRY(cli_parse(&cli, words + used - 1, error));
    if (!cli.wants_help)
        return cli.command->run(&cli, error);
    help_command(cli.command);
    return 0;
}

static void prepare_process(void)
{
    /* Started with one of these closed, we would print messages into a pool's file. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            REQUIRE(open("/dev/null", O_RDWR) == fd);
    /* A pool keeps many shard files open. It copes with the usual limit, only more slowly. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        (void)setrlimit(RLIMIT_NOFILE, &files);
    }
    /* Buffers pass between threads, so memory would otherwise grow with the number of cores. */
    (void)mallopt(M_ARENA_MAX, 4);
    /* I/O buffers come and go by the megabyte; fresh pages for each cost more than the copy. */
    (void)mallopt(M_MMAP_THRESHOLD, 16 * MIB);
    (void)mallopt(M_TRIM_THRESHOLD, 32 * MIB);
    /* A closed pipe or a file size limit must not end the process with a pool open. */
    REQUIRE(signal(SIGPIPE, SIG_IGN) != SIG_ERR && signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
    /* With this ignored, the exit status of a child could not be had. */
    REQUIRE(signal(SIGCHLD, SIG_DFL) != SIG_ERR);
}

int main(int count, char **words)
{
    prepare_process();
    struct error error = {0};
    AUTO(free) const char **translated = NULL;
    int result = count > 0 ? helper_translate(words, &translated, &error) : CLI_BAD_USAGE;
    if (translated)
        result = translated[0] ? dispatch((char *const *)translated, &error) : 0;
    else if (result == 0)
        result = dispatch(words + 1, &error);
    if ((fflush(stdout) != 0 || ferror(stdout)) && result >= 0) {
        if (errno == EPIPE)
            return EXIT_FAILURE;
        result = error_system(&error, errno ? -errno : -EIO, "cannot write the output");
    }
    if (result >= 0)
        return result;
    if (error.message[0])
        log_error("%s", error.message);
    else if (result == -ECANCELED)
        log_error("interrupted");
    if (translated)
        return HELPER_FAILED;
    return result == CLI_BAD_USAGE ? 2 : EXIT_FAILURE;
}
