/* What a subcommand is, and how it reads its command line. commands.c lists them all. */
#ifndef TIERFS_CLI_COMMON_CLI_H
#define TIERFS_CLI_COMMON_CLI_H

#include "backend/base/memory.h"

/*
 * A subcommand returns 0, one of these, or a negative errno, which gives exit status 1. For every
 * negative result, the message in `error` is printed unless it is empty.
 */
#define CLI_ATTENTION 3       /* done, but the pool or the backup needs attention */
#define CLI_BAD_USAGE (-4000) /* exit status 2; no errno has this number */

#define cli_usage(error, ...) error_set(error, CLI_BAD_USAGE, __VA_ARGS__)
/* For TRY(cli_typed(units_parse_size(...))): any failure is bad usage. */
int cli_typed(int result);

#define CLI_ANY SIZE_MAX

struct cli_option {
    const char *name;  /* without the dashes */
    const char *value; /* such as "FILE", or NULL if it takes none */
    const char *help;
    char letter; /* 0 if it has no short form */
};

#define CLI_OPTION_JSON                                                                            \
    {                                                                                              \
        "json", NULL, "print JSON", 0                                                              \
    }
/* A list for cli_command.options. */
#define CLI_OPTIONS(...) ((const struct cli_option[]){__VA_ARGS__, {0}})

struct cli;

/* Each file defines an array of these that ends with {0}. Texts may have several lines. */
struct cli_command {
    const char *name;    /* one word, or two, as in "disk add" */
    const char *usage;   /* what follows the name */
    const char *summary; /* one short line, in lower case, with no full stop */
    const char *details; /* may be NULL */
    const char *example;
    const struct cli_option *options; /* may be NULL; --help is always there */
    size_t least;                     /* operands */
    size_t most;
    int (*run)(const struct cli *cli, struct error *error);
};

struct cli_given {
    const struct cli_option *option;
    const char *value; /* "" for an option that takes none */
};

/* A parsed command line. Options and operands may be mixed; "--" ends the options. */
struct cli {
    const struct cli_command *command;
    const char **operands;
    size_t operand_count;
    struct cli_given *given; /* in the order typed */
    size_t given_count;
    bool wants_help; /* then the rest is only what came before --help */
};

bool cli_has(const struct cli *cli, const char *option);
/* The last value given, or NULL. */
const char *cli_value(const struct cli *cli, const char *option);
/* For an option that repeats: its value number `index`, or NULL past the last. */
const char *cli_value_at(const struct cli *cli, const char *option, size_t index);
/* Bad usage if both are given. */
int cli_exclusive(const struct cli *cli, const char *one, const char *other, struct error *error);

/* `word` may be NULL. */
bool cli_asks_for_help(const char *word);
/* words[0] is the last of the command's name. They must outlast `cli`. Not safe from threads. */
int cli_parse(struct cli *cli, char *const *words, struct error *error);
void cli_free(struct cli *cli);

#endif
