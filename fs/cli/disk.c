/* tierfs disk list, add, remove, replace, fail and set. */
#include <fcntl.h>
#include <string.h>

#include "backend/base/file.h"
#include "backend/base/path.h"
#include "backend/base/text.h"
#include "backend/base/units.h"
#include "backend/upkeep/safety/smart.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"
#include "fs/service/problems.h"

static const char *const traits[] = {"medium", "location", "limit", "state",
                                     "model",  "age",      "health"};

static void put_path(json_t *arguments, const char *key, const char *path)
{
    AUTO(free) char *absolute = path_absolute(path);
    wire_put(arguments, key, text_pack(absolute));
}

/* The traits given as options, and the DISK operand if the command has one. */
static json_t *make_arguments(const struct cli *cli, const char *disk)
{
    json_t *arguments = json_object();
    for (size_t i = 0; i < cli->given_count; i++)
        for (size_t trait = 0; trait < COUNT_OF(traits); trait++)
            if (strcmp(cli->given[i].option->name, traits[trait]) == 0)
                wire_put(arguments, traits[trait], text_pack(cli->given[i].value));
    if (disk && disk[strspn(disk, "0123456789")] == '\0')
        wire_put(arguments, "disk", text_pack(disk));
    else if (disk)
        put_path(arguments, "disk", disk);
    return arguments;
}

static int give_up(const struct cli *cli, const char *op, const json_t *arguments, json_t **result,
                   struct error *error)
{
    AUTO(free) char *disk = text_unpack(json_object_get(arguments, "disk"));
    return remote_once(&(struct remote_options){.pool = cli->operands[0], .giving_up = disk},
                       &(struct wire_request){.op = op, .arguments = arguments, .result = result},
                       error);
}

static void print_disks(const json_t *disks)
{
    int width = (int)strlen("LOCATION");
    for (size_t i = 0; i < json_array_size(disks); i++)
        width = MAX(width, (int)strlen(wire_text(json_array_get(disks, i), "location")));
    output_line("%4s  %-8s  %-6s  %10s  %10s  %6s  %-8s  %-*s  %s", "DISK", "STATE", "MEDIUM",
                "USED", "FREE", "ERRORS", "METADATA", width, "LOCATION", "PATH");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        const char *location = wire_text(disk, "location");
        const char *trouble = wire_text(disk, "trouble");
        output_line("%4jd  %-8s  %-6s  %10s  %10s  %6jd  %-8s  %-*s  %s%s%s",
                    (intmax_t)wire_integer(disk, "id"), wire_text(disk, "state"),
                    wire_text(disk, "medium"), wire_size(disk, "used_bytes").text,
                    wire_size(disk, "free_bytes").text, (intmax_t)problems_disk_errors(disk),
                    json_is_true(json_object_get(disk, "holds_metadata")) ? "yes" : "no", width,
                    location[0] != '\0' ? location : "-", wire_text(disk, "path"),
                    trouble[0] != '\0' ? ": " : "", trouble);
    }
}

static int run_list(const struct cli *cli, struct error *error)
{
    AUTO(json_decref) json_t *result = NULL;
    TRY(remote_once(&(struct remote_options){.pool = cli->operands[0], .read_only = true},
                    &(struct wire_request){.op = "disk.list", .result = &result}, error));
    const json_t *disks = json_object_get(result, "disks");
    if (cli_has(cli, "json"))
        output_json(result);
    else
        print_disks(disks);
    for (size_t i = 0; i < json_array_size(disks); i++)
        if (strcmp(wire_text(json_array_get(disks, i), "state"), "missing") == 0)
            return CLI_ATTENTION;
    return 0;
}

static int run_add(const struct cli *cli, struct error *error)
{
    AUTO(remote_discard) struct remote *remote = NULL;
    TRY(remote_open(&(struct remote_options){.pool = cli->operands[0]}, &remote, error));
    for (size_t i = 1; i < cli->operand_count; i++) {
        AUTO(json_decref) json_t *arguments = make_arguments(cli, NULL);
        AUTO(json_decref) json_t *result = NULL;
        put_path(arguments, "path", cli->operands[i]);
        struct wire_request request = {.op = "disk.add", .arguments = arguments, .result = &result};
        TRY(remote_request(remote, &request, error));
        output_line("%s is disk %jd.", cli->operands[i], (intmax_t)wire_integer(result, "id"));
    }
    remote_warn_of_devices(remote);
    return remote_close(TAKE(remote), error);
}

static int run_remove(const struct cli *cli, struct error *error)
{
    AUTO(json_decref) json_t *arguments = make_arguments(cli, cli->operands[1]);
    AUTO(json_decref) json_t *result = NULL;
    wire_put(arguments, "force", json_boolean(cli_has(cli, "force")));
    TRY(give_up(cli, "disk.remove", arguments, &result, error));
    output_line("Disk %jd has left the pool.", (intmax_t)wire_integer(result, "id"));
    return 0;
}

static int run_replace(const struct cli *cli, struct error *error)
{
    AUTO(json_decref) json_t *arguments = make_arguments(cli, cli->operands[1]);
    AUTO(json_decref) json_t *result = NULL;
    put_path(arguments, "path", cli->operands[2]);
    AUTO(free) char *disk = text_unpack(json_object_get(arguments, "disk"));
    AUTO(remote_discard) struct remote *remote = NULL;
    TRY(remote_open(&(struct remote_options){.pool = cli->operands[0], .giving_up = disk}, &remote,
                    error));
    TRY(remote_request(remote, &(struct wire_request){"disk.replace", arguments, .result = &result},
                       error));
    remote_warn_of_devices(remote);
    TRY(remote_close(TAKE(remote), error));
    output_line("Disk %jd has left the pool, and %s has taken its place.",
                (intmax_t)wire_integer(result, "id"), cli->operands[2]);
    return 0;
}

static int run_fail(const struct cli *cli, struct error *error)
{
    AUTO(json_decref) json_t *arguments = make_arguments(cli, cli->operands[1]);
    AUTO(json_decref) json_t *result = NULL;
    TRY(give_up(cli, "disk.fail", arguments, &result, error));
    output_line("Disk %jd is marked as failed. %s", (intmax_t)wire_integer(result, "id"),
                json_is_true(json_object_get(result, "mounted"))
                    ? "`tierfs status` shows how its repair is going."
                    : "Mount the pool or run `tierfs upkeep` to repair it.");
    return 0;
}

static int load_report(const char *path, struct buffer *report, struct error *error)
{
    int result =
        file_load(AT_FDCWD, strcmp(path, "-") == 0 ? "/dev/stdin" : path, SMART_BYTES_MAX, report);
    if (result < 0)
        return error_system(error, result, "cannot read %s", path);
    result = smart_parse(report->data, report->length, &SMART_NOTHING, error);
    return result < 0 ? error_wrap(error, result, "%s", path) : 0;
}

static int run_set(const struct cli *cli, struct error *error)
{
    if (cli->given_count == 0)
        return cli_usage(error, "nothing to set: give an option such as --location");
    AUTO(json_decref) json_t *arguments = make_arguments(cli, cli->operands[1]);
    AUTO_BUFFER struct buffer report = {0};
    if (cli_has(cli, "smart"))
        TRY(load_report(cli_value(cli, "smart"), &report, error));
    return remote_once(&(struct remote_options){.pool = cli->operands[0]},
                       &(struct wire_request){"disk.set", arguments, .body = &report}, error);
}

/* clang-format off */
#define TRAIT_OPTIONS \
    {"medium", "ssd|hdd", "what kind of disk it is, if detection is wrong", 0}, \
    {"location", "PATH", "its failure domains, widest first, as in site/room/rack/shelf", 0}, \
    {"limit", "SIZE|off", "the most that the pool may store on it", 0}
/* clang-format on */

const struct cli_command disk_commands[] = {
    {
        .name = "disk list",
        .usage = "[--json] POOL",
        .summary = "show the disks, their state and their space",
        .details = "The other disk commands take a DISK by its number or its path in this list.",
        .example = "tierfs disk list /tank",
        .options = CLI_OPTIONS(CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run_list,
    },
    {
        .name = "disk add",
        .usage = "[OPTIONS] POOL PATH...",
        .summary = "add disks",
        .details = "The space can be used at once, and data is spread onto it in the background.\n"
                   "A missing member that is now at another path is taken back.",
        .example = "tierfs disk add --location home/shelf2 /tank /mnt/disk4",
        .options = CLI_OPTIONS(TRAIT_OPTIONS),
        .least = 2,
        .most = CLI_ANY,
        .run = run_add,
    },
    {
        .name = "disk remove",
        .usage = "[--force] POOL DISK",
        .summary = "move all data off a disk and drop it",
        .details = "Refused beforehand if the data would not fit on the other disks. If the\n"
                   "command is interrupted, the mount finishes the work in the background.",
        .example = "tierfs disk remove /tank /mnt/disk1",
        .options = CLI_OPTIONS(
            {"force", NULL, "drop a missing or failed disk even if data is given up", 0}),
        .least = 2,
        .most = 2,
        .run = run_remove,
    },
    {
        .name = "disk replace",
        .usage = "[OPTIONS] POOL DISK PATH",
        .summary = "put a new disk in the place of an old or dead one",
        .details = "The new disk gets the old one's data and location. If the old one is dead,\n"
                   "the new one may be mounted at the same path.",
        .example = "tierfs disk replace /tank 2 /mnt/disk5",
        .options = CLI_OPTIONS(TRAIT_OPTIONS),
        .least = 3,
        .most = 3,
        .run = run_replace,
    },
    {
        .name = "disk fail",
        .usage = "POOL DISK",
        .summary = "give up on a disk, so that repair starts at once",
        .details = "The disk stays listed until it is removed or replaced, and is still read for\n"
                   "bytes that no other disk has.",
        .example = "tierfs disk fail /tank /mnt/disk2",
        .least = 2,
        .most = 2,
        .run = run_fail,
    },
    {
        .name = "disk set",
        .usage = "OPTIONS POOL DISK",
        .summary = "describe a disk",
        .details = "Data moves in the background to follow the change.",
        .example = "tierfs disk set --location home/shelf1 /tank /mnt/disk1",
        .options = CLI_OPTIONS(
            TRAIT_OPTIONS, {"state", "active", "take back a `disk fail` or `disk remove`", 0},
            {"smart", "FILE", "take model, age and health from `smartctl --json --all`", 0},
            {"model", "NAME", "its model, by which its failure rate is looked up", 0},
            {"age", "TIME", "how long it has run, as in 2.5y", 0},
            {"health", "ok|failing|unknown", "a failing disk is drained", 0}),
        .least = 2,
        .most = 2,
        .run = run_set,
    },
    {0},
};
