#include <inttypes.h>
#include <string.h>

#include "backend/base/text.h"
#include "backend/base/units.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"

static void print_placement(const json_t *placement)
{
    int64_t shards = wire_integer(placement, "shards");
    int64_t missing = shards - wire_integer(placement, "available_shards");
    AUTO_BUFFER struct buffer line = {0};
    buffer_printf(&line, "%s ", wire_size(placement, "bytes").text);
    if (strcmp(wire_text(placement, "layout"), "copies") == 0)
        buffer_printf(&line, "in %" PRId64 " cop%s on", shards, shards == 1 ? "y" : "ies");
    else
        buffer_printf(&line, "coded %s (%s) on", wire_text(placement, "scheme"),
                      wire_text(placement, "layout"));
    const json_t *disks = wire_get(placement, "disks");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const char *path = json_string_value(json_array_get(disks, i));
        buffer_printf(&line, "%s %s", i ? "," : "", path ? path : "no disk");
    }
    if (missing > 0)
        buffer_printf(&line, "; %" PRId64 " MISSING", missing);
    output_line("  data     %s", (char *)line.data);
}

static void print_file(const char *path, const json_t *file)
{
    const json_t *placements = wire_get(file, "placements");
    const char *backup = wire_text(file, "backup");
    output_line("%s", path);
    output_line("  size     %s", wire_size(file, "size_bytes").text);
    output_line("  class    %s", wire_text(file, "class"));
    for (size_t i = 0; i < json_array_size(placements); i++)
        print_placement(json_array_get(placements, i));
    if (json_array_size(placements) == 0)
        output_line("  data     none; it is all in the metadata");
    if (strcmp(backup, "pending") == 0)
        output_line("  backup   lacks its latest changes (%s of data)",
                    wire_size(file, "backlog_bytes").text);
    else
        output_line("  backup   %s",
                    strcmp(backup, "none") == 0 ? "the pool has none" : "has it as it is now");
}

static int run_where(const struct cli *cli, struct error *error)
{
    const char *path = cli->operands[0];
    AUTO(remote_discard) struct remote *remote = NULL;
    uint64_t inode;
    TRY(remote_open_file(path, &remote, &inode, error));
    AUTO(json_decref) json_t *arguments = json_pack("{s:I}", "inode", (json_int_t)inode);
    AUTO(json_decref) json_t *file = NULL;
    TRY(remote_request(remote, &(struct wire_request){"where", arguments, .result = &file}, error));
    wire_put(file, "path", text_json(path));
    if (cli_has(cli, "json"))
        output_json(file);
    else
        print_file(path, file);
    return 0;
}

const struct cli_command where_commands[] = {
    {
        .name = "where",
        .usage = "[--json] FILE",
        .summary = "show a file's disks, scheme, class and backup state",
        .example = "tierfs where /tank/photos/wedding.jpg",
        .options = CLI_OPTIONS(CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run_where,
    },
    {0},
};
