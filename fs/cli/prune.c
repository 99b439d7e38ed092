#include <inttypes.h>

#include "backend/base/units.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"

static void print_totals(const json_t *totals, bool repair)
{
    int64_t damaged = wire_integer(totals, "damaged_objects");
    int64_t waiting = wire_integer(totals, "waiting_bytes");

    if (damaged > 0)
        output_line("Objects missing or damaged: %" PRId64 ". All that the pool has is uploaded "
                    "again.%s",
                    damaged, repair ? "" : " Nothing was deleted: prune again to do that.");
    else if (repair)
        output_line("No new damage was found.");
    else
        output_line(
            "Generations: %" PRId64 " kept, %" PRId64 " dropped. Packs repacked: %" PRId64
            ". Freed: %s.",
            wire_integer(totals, "kept_generations"), wire_integer(totals, "dropped_generations"),
            wire_integer(totals, "repacked_packs"), wire_size(totals, "deleted_bytes").text);
    if (waiting > 0)
        output_line("A later prune frees %s more, once backup.grace has passed.",
                    units_size(waiting).text);
    if (wire_integer(totals, "lost_blobs") > 0)
        output_line("The pool no longer has some of the data that older generations have lost. "
                    "tierfs verify names them, and --drop-damaged gives them up.");
    if (wire_integer(totals, "unreadable_generations") > 0)
        output_line("Generations that cannot be read: %" PRId64 ". All that they may need is kept, "
                    "until they expire or --drop-unreadable gives them up.",
                    wire_integer(totals, "unreadable_generations"));
}

static int run_prune(const struct cli *cli, struct error *error)
{
    bool repair = cli_has(cli, "repair");

    TRY(cli_exclusive(cli, "repair", "drop-unreadable", error));
    TRY(cli_exclusive(cli, "repair", "drop-damaged", error));
    if (cli_has(cli, "data") && !repair)
        return cli_usage(error, "--data goes with --repair");

    AUTO(json_decref)
    json_t *arguments = json_pack("{sb sb sb sb}", "repair", repair, "data", cli_has(cli, "data"),
                                  "drop_unreadable", cli_has(cli, "drop-unreadable"),
                                  "drop_damaged", cli_has(cli, "drop-damaged"));
    AUTO(json_decref) json_t *totals = NULL;
    TRY(remote_once(&(struct remote_options){.pool = cli->operands[0]},
                    &(struct wire_request){"prune", arguments, .result = &totals}, error));
    if (cli_has(cli, "json"))
        output_json(totals);
    else
        print_totals(totals, repair);

    bool held_back = !repair && wire_integer(totals, "damaged_objects") > 0;
    bool has_lost = wire_integer(totals, "lost_blobs") > 0 ||
                    wire_integer(totals, "unreadable_generations") > 0;
    return held_back || has_lost ? CLI_ATTENTION : 0;
}

const struct cli_command prune_commands[] = {
    {
        .name = "prune",
        .usage = "[--repair [--data] | --drop-unreadable | --drop-damaged] [--json] POOL",
        .summary = "drop old generations from the backup, or repair it",
        .details =
            "Keeps the generations that backup.keep names, repacks, and deletes what has\n"
            "been unneeded for backup.grace. It also runs by itself, every\n"
            "backup.prune-interval. If it finds objects missing, it uploads them again from\n"
            "the pool and deletes nothing.",
        .example = "tierfs prune /tank",
        .options = CLI_OPTIONS(
            {"repair", NULL, "only upload again what is missing or damaged", 0},
            {"data", NULL, "with --repair, download and check every pack", 0},
            {"drop-unreadable", NULL, "give up generations that cannot be read or repaired", 0},
            {"drop-damaged", NULL, "give up older generations that have lost data", 0},
            CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run_prune,
    },
    {0},
};
