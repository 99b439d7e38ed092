#include "backend/base/wire.h"
#include "fs/cli/copyset_map.h"

static int run(const struct cli *cli, struct error *error)
{
    struct plan_reader reader = plan_reader(cli, error);
    AUTO_PROSPECT struct prospect prospect = {0};
    TRY(prospect_fetch(&reader, &prospect));
    AUTO(free) char *title = memory_format("The outlook for %s", prospect.pool);
    AUTO(sheet_free) struct sheet *sheet = sheet_new(title);
    prospect_show(sheet, &prospect);
    copyset_map_draw(sheet, &prospect);
    json_object_set(sheet->json, "layout", wire_get(prospect.odds, "copysets"));
    TRY(plan_show(cli, sheet, error));
    return json_is_true(wire_get(prospect.status, "healthy")) ? 0 : CLI_ATTENTION;
}

const struct cli_command plan_pool_commands[] = {
    {
        .name = "plan pool",
        .usage = PLAN_USAGE " POOL",
        .summary = "a pool's odds, restore time and bill, and what would help most",
        .details = "Prices are in any one currency. The exit status is that of tierfs status.",
        .example = "tierfs plan pool --disk-afr 5% --storage-price 6 /tank",
        .options = CLI_OPTIONS(PROSPECT_OPTIONS, PLAN_OUTPUT_OPTIONS),
        .least = 1,
        .most = 1,
        .run = run,
    },
    {0},
};
