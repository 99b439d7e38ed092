#include "fs/cli/common/cli.h"

#include <string.h>

#include "backend/base/text.h"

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

/* `attached` is the value that was part of the same word, or NULL. */
static int give(struct cli *cli, const struct cli_option *option, const char *attached,
                char *const **words, struct error *error)
{
    const char *value = attached;
    if (!option->value && attached)
        return cli_usage(error, "--%s takes no value", option->name);
    if (option->value && !attached) {
        value = *++*words;
        if (!value)
            return cli_usage(error, "--%s needs a value: %s", option->name, option->value);
    }
    APPEND(cli->given, cli->given_count, (struct cli_given){option, value ? value : ""});
    return 0;
}

/* Abbreviations are refused, since each would have to stay unambiguous for ever. */
static int parse_long(struct cli *cli, char *const **words, struct error *error)
{
    const char *word = **words + 2;
    const char *equals = strchr(word, '=');
    AUTO(free) char *name = memory_format("%.*s", (int)strcspn(word, "="), word);
    struct text_guess guess = {.typed = name};
    for (const struct cli_option *option = cli->command->options; option && option->name;
         option++) {
        if (strcmp(option->name, name) == 0)
            return give(cli, option, equals ? equals + 1 : NULL, words, error);
        text_consider(&guess, option->name);
    }
    if (guess.nearest)
        return cli_usage(error, "%s has no option --%s; did you mean --%s?", cli->command->name,
                         name, guess.nearest);
    return cli_usage(error, "%s has no option --%s; see tierfs %s --help", cli->command->name, name,
                     cli->command->name);
}

static int parse_letters(struct cli *cli, char *const **words, struct error *error)
{
    for (const char *at = **words + 1; *at; at++) {
        const struct cli_option *option = cli->command->options;
        while (option && option->name && option->letter != *at)
            option++;
        if (!option || !option->name)
            return cli_usage(error, "%s has no option -%c; see tierfs %s --help",
                             cli->command->name, *at, cli->command->name);
        if (option->value)
            return give(cli, option, at[1] ? at + 1 : NULL, words, error);
        TRY(give(cli, option, NULL, words, error));
    }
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

int cli_parse(struct cli *cli, char *const *words, struct error *error)
{
    bool options_ended = false;
    for (; *words; words++) {
        const char *word = *words;
        if (options_ended || word[0] != '-' || !word[1])
            APPEND(cli->operands, cli->operand_count, word);
        else if (strcmp(word, "--") == 0)
            options_ended = true;
        else if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0)
            return 1;
        else
            TRY((word[1] == '-' ? parse_long : parse_letters)(cli, &words, error));
    }
    return check_operands(cli, error);
}

void cli_free(struct cli *cli)
{
    free(cli->operands);
    free(cli->given);
}
