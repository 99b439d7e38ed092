/* The requests behind `tierfs prune` and `tierfs passphrase`, which tierd answers. */
#include "fs/service/service.h"

static int pass_on(struct service *service, const char *op, struct wire_call *call,
                   struct error *error)
{
    AUTO(json_decref) json_t *answer = NULL;
    struct wire_request request = {op, call->request, call->request_body, .result = &answer,
                                   .progress = call->progress};

    TRY(service_ask_tierd(service, &request, 0, error));
    REQUIRE(json_object_update(call->result, answer) == 0);
    return 0;
}

static int handle_prune(struct service *service, struct wire_call *call, struct error *error)
{
    return pass_on(service, "prune", call, error);
}

static int handle_passphrase(struct service *service, struct wire_call *call, struct error *error)
{
    return pass_on(service, "passphrase", call, error);
}

const struct service_request prune_requests[] = {
    {"prune", handle_prune, true},
    {"passphrase", handle_passphrase, true},
    {0},
};
