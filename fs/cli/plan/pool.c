#include "backend/base/wire.h"
#include "fs/cli/plan/copyset_map.h"

static int run(const struct cli *cli, struct error *error)
{
    struct plan_reader reader = plan_reader(cli, error);
    AUTO_RISK_REPORT struct risk_report report = {0};
    TRY(risk_report_fetch(&reader, &report));
    AUTO(free) char *title = memory_format("The outlook for %s", report.pool);
    AUTO(formatter_free) struct formatter *out = formatter_new(title);
    risk_report_show(out, &report);
    copyset_map_draw(out, &report);
    json_object_set(out->json, "layout", wire_get(report.odds, "copysets"));
    TRY(plan_show(cli, out, error));
    return json_is_true(wire_get(report.status, "healthy")) ? 0 : CLI_ATTENTION;
}

const struct cli_command plan_pool_commands[] = {
    {
        .name = "plan pool",
        .usage = PLAN_USAGE " POOL",
        .summary = "a pool's odds, restore time and bill, and what would help most",
        .details = "Prices are in any one currency. The exit status is that of tierfs status.",
        .example = "tierfs plan pool --disk-afr 5% --storage-price 6 /tank",
        .options = CLI_OPTIONS(RISK_REPORT_OPTIONS, PLAN_OUTPUT_OPTIONS),
        .least = 1,
        .most = 1,
        .run = run,
    },
    {0},
};
