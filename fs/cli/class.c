#include <inttypes.h>

#include "backend/base/text.h"
#include "backend/base/units.h"
#include "backend/upkeep/classes/classes.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"

static void print_class(const char *path, const json_t *facts)
{
    output_line("%s: %s%s%s%s", path, wire_text(facts, "class"),
                json_is_true(wire_get(facts, "pinned")) ? ", pinned" : "",
                json_is_true(wire_get(facts, "read_intensive")) ? ", read-intensive" : "",
                json_is_true(wire_get(facts, "write_intensive")) ? ", write-intensive" : "");
    for (enum heat_class class = HEAT_HOT; class <= HEAT_COLD; class ++) {
        const json_t *share = json_object_get(wire_get(facts, "classes"), classes_name(class));
        if (wire_integer(share, "files"))
            output_line("  %-4s  %" PRId64 " files, %s", classes_name(class),
                        wire_integer(share, "files"), wire_size(share, "bytes").text);
    }
}

static int run_class(const struct cli *cli, struct error *error)
{
    const char *path = cli->operands[0];
    const char *pin = cli->operand_count > 1 ? cli->operands[1] : NULL;
    if (pin)
        TRY(cli_typed(classes_parse(pin, &(enum heat_class){0}, error)));
    AUTO(remote_discard) struct remote *remote = NULL;
    uint64_t inode;
    TRY(remote_open_file(path, &remote, &inode, error));
    AUTO(json_decref)
    json_t *arguments = json_pack("{s:I, s:s*}", "inode", (json_int_t)inode, "class", pin);
    AUTO(json_decref) json_t *facts = NULL;
    struct wire_request request = {pin ? "class.pin" : "class.show", arguments, .result = &facts};
    TRY(remote_request(remote, &request, error));
    wire_put(facts, "path", text_json(path));
    if (cli_has(cli, "json"))
        output_json(facts);
    else
        print_class(path, facts);
    return 0;
}

const struct cli_command class_commands[] = {
    {
        .name = "class",
        .usage = "[--json] PATH [hot|warm|cold|auto]",
        .summary = "show or pin the class of a file or a tree",
        .details =
            "A pin on a directory replaces all pins within it, and holds for files put there\n"
            "later. With auto, the class follows use again. The data moves in the\n"
            "background, or at once with `tierfs upkeep`.",
        .example = "tierfs class /tank/archive cold",
        .options = CLI_OPTIONS(CLI_OPTION_JSON),
        .least = 1,
        .most = 2,
        .run = run_class,
    },
    {0},
};
