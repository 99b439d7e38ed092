#include "fs/cli/common/cli.h"

#include <getopt.h>
#include <string.h>

#include "backend/base/bytes.h"
#include "backend/base/text.h"

/* What getopt_long() gives for an operand, and for a command's first option if it has no letter. */
#define OPERAND_CODE 1
#define FIRST_LONG_CODE 256

int cli_typed(int result)
{
    return result < 0 ? CLI_BAD_USAGE : result;
}

const char *cli_value_at(const struct cli *cli, const char *option, size_t index)
{
    for (size_t i = 0; i < cli->given_count; i++)
        if (strcmp(cli->given[i].option->name, option) == 0 && index-- == 0)
            return cli->given[i].value;
    return NULL;
}

const char *cli_value(const struct cli *cli, const char *option)
{
    for (size_t i = cli->given_count; i-- > 0;)
        if (strcmp(cli->given[i].option->name, option) == 0)
            return cli->given[i].value;
    return NULL;
}

bool cli_has(const struct cli *cli, const char *option)
{
    return cli_value(cli, option) != NULL;
}

int cli_exclusive(const struct cli *cli, const char *one, const char *other, struct error *error)
{
    if (cli_has(cli, one) && cli_has(cli, other))
        return cli_usage(error, "--%s and --%s cannot be used together", one, other);
    return 0;
}

/* A command's options, as getopt_long() takes them. */
struct grammar {
    struct buffer letters;
    struct option *names; /* in the command's order; ends with {0} */
};

static void grammar_free(struct grammar *grammar)
{
    buffer_free(&grammar->letters);
    free(grammar->names);
}

static struct grammar grammar_of(const struct cli_option *options)
{
    struct grammar grammar = {0};
    size_t count = 0;
    /* Operands come in their place, whatever POSIXLY_CORRECT says, and errors are ours to word. */
    buffer_printf(&grammar.letters, "-:");
    for (const struct cli_option *option = options; option && option->name; option++) {
        int code = option->letter ?: FIRST_LONG_CODE + (int)count;
        int takes = option->value ? required_argument : no_argument;
        APPEND(grammar.names, count, (struct option){option->name, takes, NULL, code});
        if (option->letter)
            buffer_printf(&grammar.letters, "%c%s", option->letter, option->value ? ":" : "");
    }
    APPEND(grammar.names, count, (struct option){0});
    return grammar;
}

/* getopt_long() takes abbreviations, each of which would have to stay unambiguous for ever. */
static int check_name(const struct cli_command *command, const char *word, struct error *error)
{
    AUTO(free) char *name = memory_format("%.*s", (int)strcspn(word, "="), word);
    struct text_guess guess = {.typed = name};
    for (const struct cli_option *option = command->options; option && option->name; option++) {
        if (strcmp(option->name, name) == 0)
            return 0;
        text_consider(&guess, option->name);
    }
    if (guess.nearest)
        return cli_usage(error, "%s has no option --%s; did you mean --%s?", command->name, name,
                         guess.nearest);
    return cli_usage(error, "%s has no option --%s; see tierfs %s --help", command->name, name,
                     command->name);
}

/* Takes what getopt_long() returned for an option. */
static int give(struct cli *cli, const struct grammar *grammar, int code, struct error *error)
{
    int meant = code == '?' || code == ':' ? optopt : code;
    size_t index = 0;
    while (grammar->names[index].name && grammar->names[index].val != meant)
        index++;
    if (!grammar->names[index].name)
        return cli_usage(error, "%s has no option -%c; see tierfs %s --help", cli->command->name,
                         meant, cli->command->name);
    const struct cli_option *option = &cli->command->options[index];
    if (code == '?')
        return cli_usage(error, "--%s takes no value", option->name);
    if (code == ':')
        return cli_usage(error, "--%s needs a value: %s", option->name, option->value);
    APPEND(cli->given, cli->given_count, (struct cli_given){option, option->value ? optarg : ""});
    return 0;
}

static int check_operands(const struct cli *cli, struct error *error)
{
    const struct cli_command *command = cli->command;
    int width = (int)strcspn(command->usage, "\n");
    if (cli->operand_count < command->least)
        return cli_usage(error, "too few arguments; usage: tierfs %s %.*s", command->name, width,
                         command->usage);
    if (cli->operand_count > command->most)
        return cli_usage(error, "unexpected argument '%s'; usage: tierfs %s %.*s",
                         cli->operands[command->most], command->name, width, command->usage);
    return 0;
}

bool cli_asks_for_help(const char *word)
{
    return word && (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0);
}

int cli_parse(struct cli *cli, char *const *words, struct error *error)
{
    __attribute__((cleanup(grammar_free))) struct grammar grammar =
        grammar_of(cli->command->options);
    int count = 0;
    while (words[count])
        count++;
    optind = 0; /* Starts afresh, at words[1]: a mount helper's words are parsed twice. */
    for (const char *word = words[1]; word; word = words[optind]) {
        cli->wants_help = cli_asks_for_help(word);
        if (cli->wants_help)
            return 0;
        if (strncmp(word, "--", 2) == 0 && word[2])
            TRY(check_name(cli->command, word + 2, error));
        int code = getopt_long(count, words, (char *)grammar.letters.data, grammar.names, NULL);
        if (code == OPERAND_CODE)
            APPEND(cli->operands, cli->operand_count, optarg);
        else if (code != -1)
            TRY(give(cli, &grammar, code, error));
        else
            break;
    }
    /* What follows "--". */
    for (int i = MAX(optind, 1); i < count; i++)
        APPEND(cli->operands, cli->operand_count, words[i]);
    return check_operands(cli, error);
}

void cli_free(struct cli *cli)
{
    free(cli->operands);
    free(cli->given);
}
