/* Requests about failure rates. Both answer as rates_json() does. */
#include "backend/upkeep/adaptive/rates.h"

#include <errno.h>

#include "backend/upkeep/upkeep.h"
#include "fs/service/service.h"

static int handle_list(struct service *service, struct wire_call *call, struct error *error)
{
    return rates_json(service_volume(service), call->result, error);
}

/* {rows: [[model, age_days, days, drive_days, failures], ...], forget} */
static int handle_import(struct service *service, struct wire_call *call, struct error *error)
{
    const json_t *rows = json_object_get(call->request, "rows");
    AUTO_EVIDENCE struct evidence evidence = {0};

    for (size_t i = 0; i < json_array_size(rows); i++) {
        const char *model;
        struct evidence_span span;
        if (json_unpack(json_array_get(rows, i), "[s F F F F]", &model, &span.age_days, &span.days,
                        &span.disk_days, &span.failures) < 0)
            return error_set(error, -EINVAL, "the request has a malformed row");
        TRY(evidence_add(&evidence, model, span, error));
    }
    TRY(rates_import(service_volume(service), &evidence,
                     json_is_true(json_object_get(call->request, "forget")), error));
    upkeep_wake(service_upkeep(service));
    return handle_list(service, call, error);
}

const struct service_request rates_requests[] = {
    {"rates.list", handle_list, false},
    {"rates.import", handle_import, true},
    {0},
};
