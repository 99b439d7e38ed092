#include "fs/cli/help.h"

#include <string.h>

#include "backend/base/settings.h"
#include "fs/cli/commands.h"
#include "fs/cli/common/output.h"

void help_list(const char *group)
{
    output_line("usage: tierfs %s%sCOMMAND [ARGUMENT]...", group ? group : "", group ? " " : "");
    output_text("\ncommands:\n");
    const struct cli_command *command;
    for (size_t i = 0; (command = commands_at(i)); i++)
        if (!group || commands_member(command, group))
            output_line("  %-15s  %s", command->name, command->summary);
    output_text(
        "\nPOOL is a mount point, or one or more of the pool's disks joined by ':'.\n"
        "URL is s3://BUCKET/PREFIX or file:///DIRECTORY.\n"
        "Exit status: 0 done, 1 failed, 2 bad usage, 3 done but something needs attention.\n"
        "Each command has --help, with an example. ");
    output_line("The manual is %s(8).",
                group && strcmp(group, "plan") == 0 ? "tierfs-plan" : "tierfs");
}

static void print_lines(const char *prefix, const char *text)
{
    while (*text) {
        int length = (int)strcspn(text, "\n");
        output_line("%s%.*s", prefix, length, text);
        text += length + (text[length] != '\0');
    }
}

static char *spell(const struct cli_option *option)
{
    char letter[] = {'-', option->letter, ',', ' ', '\0'};
    return memory_format("%s--%s%s%s", option->letter ? letter : "", option->name,
                         option->value ? " " : "", option->value ? option->value : "");
}

static void print_options(const struct cli_option *options)
{
    size_t width = 0;
    for (const struct cli_option *option = options; option->name; option++) {
        AUTO(free) char *spelling = spell(option);
        width = MAX(width, strlen(spelling));
    }
    output_text("\noptions:\n");
    for (const struct cli_option *option = options; option->name; option++) {
        AUTO(free) char *spelling = spell(option);
        output_line("  %-*s  %s", (int)width, spelling, option->help);
    }
}

void help_command(const struct cli_command *command)
{
    AUTO(free) char *prefix = memory_format("usage: tierfs %s ", command->name);
    print_lines(prefix, command->usage);
    output_text("\n");
    output_line("tierfs %s: %s.", command->name, command->summary);
    if (command->details)
        print_lines("", command->details);
    if (command->options)
        print_options(command->options);
    output_text("\nexample:\n");
    print_lines("  ", command->example);
}

static int run_help(const struct cli *cli, struct error *error)
{
    if (cli->operand_count == 0) {
        help_list(NULL);
        return 0;
    }
    if (strcmp(cli->operands[0], "settings") == 0) {
        AUTO(settings_free) struct settings *settings = settings_new();
        for (size_t i = 0; settings_name(i); i++) {
            AUTO(free) char *value = settings_text(settings, settings_name(i));
            output_line("%s=%s", settings_name(i), value);
        }
        return 0;
    }
    char *words[] = {(char *)cli->operands[0],
                     cli->operand_count > 1 ? (char *)cli->operands[1] : NULL, NULL};
    const struct cli_command *command;
    TRY(commands_find(words, &command, error));
    if (command)
        help_command(command);
    else
        help_list(words[0]);
    return 0;
}

const struct cli_command help_commands[] = {
    {
        .name = "help",
        .usage = "[COMMAND | settings]",
        .summary = "explain a command, or list the settings with their defaults",
        .example = "tierfs help mount",
        .most = 2,
        .run = run_help,
    },
    {0},
};
