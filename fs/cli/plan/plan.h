/* What the subcommands of `tierfs plan` share: reading parameters, and giving the result. */
#ifndef TIERFS_CLI_PLAN_PLAN_H
#define TIERFS_CLI_PLAN_PLAN_H

#include "fs/cli/common/cli.h"
#include "fs/cli/plan/formatter.h"

#define PLAN_NODES_MAX 10000000
#define PLAN_REPLICAS_MAX 16
#define PLAN_PRICE_MAX 1e12
#define PLAN_TERABYTE 1e12

/* The readers below take the default from the help text, so the two cannot differ. */
#define PLAN_DEFAULT_MARK " (default "
/* clang-format off */
#define PLAN_OPTION(name, value, help, initial) {name, value, help PLAN_DEFAULT_MARK initial ")", 0}
#define PLAN_OUTPUT_OPTIONS CLI_OPTION_JSON, {"html", "FILE", "write a page with plots", 0}
/* clang-format on */
#define PLAN_USAGE "[OPTIONS] [--json | --html FILE]"

/*
 * Keeps the first failure, as bad usage that names the option, so that a command reads all its
 * parameters and checks `result` once. After a failure the readers return harmless values.
 */
struct plan_reader {
    const struct cli *cli;
    struct error *error;
    int result;
    char initial[64];
};

struct plan_reader plan_reader(const struct cli *cli, struct error *error);

/* As given, or the default; NULL if there is neither. The text lasts until the next call. */
const char *plan_text(struct plan_reader *reader, const char *option);
uint64_t plan_count(struct plan_reader *reader, const char *option, uint64_t least, uint64_t most);
double plan_number(struct plan_reader *reader, const char *option, double least, double most);
double plan_share(struct plan_reader *reader, const char *option);
/* These three are above 0. */
double plan_seconds(struct plan_reader *reader, const char *option);
double plan_bytes(struct plan_reader *reader, const char *option);
double plan_rate(struct plan_reader *reader, const char *option);
/* The index in `names`, which ends with NULL. */
size_t plan_choice(struct plan_reader *reader, const char *option, const char *const *names);

/* Fails with "--option: " and the message, unless `holds`. */
void plan_require(struct plan_reader *reader, bool holds, const char *option, const char *format,
                  ...) PRINTF_LIKE(4);

/* Prints the result as text or JSON, or writes its page, as the command line asks. */
int plan_show(const struct cli *cli, const struct formatter *out, struct error *error);

#endif
