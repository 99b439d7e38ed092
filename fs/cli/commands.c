#include "fs/cli/commands.h"

#include <string.h>

#include "backend/base/text.h"

#define COMMANDS(array) extern const struct cli_command(array)[];
#include "fs/cli/commands.list"
#undef COMMANDS

#define COMMANDS(array) (array),
static const struct cli_command *const arrays[] = {
#include "fs/cli/commands.list"
    NULL,
};

const struct cli_command *commands_at(size_t index)
{
    for (const struct cli_command *const *array = arrays; *array; array++)
        for (const struct cli_command *command = *array; command->name; command++)
            if (index-- == 0)
                return command;
    return NULL;
}

const char *commands_member(const struct cli_command *command, const char *group)
{
    size_t length = strlen(group);
    bool inside = strncmp(command->name, group, length) == 0 && command->name[length] == ' ';
    return inside ? command->name + length + 1 : NULL;
}

static int refuse_word(const char *word, struct error *error)
{
    char nearest[64] = "";
    struct text_guess guess = {.typed = word};
    const struct cli_command *command;
    for (size_t i = 0; (command = commands_at(i)); i++) {
        AUTO(free) char *first = memory_string(command->name);
        first[strcspn(first, " ")] = '\0';
        text_consider(&guess, first);
        if (guess.nearest == first)
            guess.nearest = strncpy(nearest, first, sizeof nearest - 1);
    }
    text_consider(&guess, "--version");
    text_consider(&guess, "--help");
    if (guess.nearest)
        return cli_usage(error, "there is no command '%s'; did you mean '%s'?", word,
                         guess.nearest);
    return cli_usage(error, "there is no command '%s'; see tierfs --help", word);
}

int commands_find(char *const *words, const struct cli_command **command, struct error *error)
{
    const char *second = words[1] && words[1][0] != '-' ? words[1] : "";
    struct text_guess guess = {.typed = second};
    bool is_group = false;
    for (size_t i = 0; (*command = commands_at(i)); i++) {
        if (strcmp((*command)->name, words[0]) == 0)
            return 1;
        const char *member = commands_member(*command, words[0]);
        if (!member)
            continue;
        if (strcmp(member, second) == 0)
            return 2;
        is_group = true;
        text_consider(&guess, member);
    }
    if (!is_group)
        return refuse_word(words[0], error);
    if (!*second)
        return 1;
    if (guess.nearest)
        return cli_usage(error, "there is no command '%s %s'; did you mean '%s %s'?", words[0],
                         second, words[0], guess.nearest);
    return cli_usage(error, "there is no command '%s %s'; see tierfs %s --help", words[0], second,
                     words[0]);
}
