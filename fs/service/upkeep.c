/* Requests for upkeep, scrub and fsck. */
#include "backend/upkeep/upkeep.h"

#include "backend/base/text.h"
#include "fs/service/service.h"

#define PROBLEMS_SHOWN_MAX 1000

static void answer(struct service *service, struct wire_call *call,
                   const struct upkeep_tally *tally)
{
    wire_put(call->result, "done", upkeep_tally_json(tally));
    wire_put(call->result, "health", upkeep_health(service_upkeep(service)));
}

static int handle_upkeep(struct service *service, struct wire_call *call, struct error *error)
{
    struct upkeep_tally tally;
    TRY(upkeep_run(service_upkeep(service), call->progress, &tally, error));
    answer(service, call, &tally);
    return 0;
}

static int handle_scrub(struct service *service, struct wire_call *call, struct error *error)
{
    struct upkeep_tally tally;
    TRY(upkeep_scrub(service_upkeep(service), call->progress, &tally, error));
    answer(service, call, &tally);
    return 0;
}

static void note_problem(void *context, const char *problem)
{
    if (json_array_size(context) < PROBLEMS_SHOWN_MAX)
        wire_append(context, text_json(problem));
}

static int handle_fsck(struct service *service, struct wire_call *call, struct error *error)
{
    json_t *problems = json_array();
    wire_put(call->result, "problems", problems);
    struct upkeep_check check = {
        .quick = json_is_true(json_object_get(call->request, "quick")),
        .complain = note_problem,
        .context = problems,
    };
    TRY(upkeep_fsck(service_upkeep(service), &check, call->progress, error));
    wire_put(call->result, "problem_count", json_integer((json_int_t)check.problems));
    wire_put(call->result, "clean", json_boolean(check.problems == 0));
    return 0;
}

const struct service_request upkeep_requests[] = {
    {"upkeep", handle_upkeep, true},
    {"scrub", handle_scrub, true},
    {"fsck", handle_fsck, false},
    {0},
};
