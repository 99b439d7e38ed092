/* The requests behind `tierfs sync`, `prune` and `passphrase`, which tierd answers. */
#include "backend/volume/volume.h"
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

/* {local} -> {generation}, once all that the volume has is in the backup, or just on the disks. */
static int handle_sync(struct service *service, struct wire_call *call, struct error *error)
{
    if (json_is_true(json_object_get(call->request, "local")))
        return volume_sync_all(service_volume(service), error);
    /* Data that has one copy here needs the backup all the more. */
    TRY(volume_commit(service_volume(service), error));
    /* A view that meets a lost page fails, and has the metadata salvaged for the next. */
    struct meta *meta = volume_meta(service_volume(service));
    uint64_t losses = meta_losses(meta);
    int result = pass_on(service, "sync", call, error);
    return result < 0 && meta_losses(meta) != losses ? pass_on(service, "sync", call, error)
                                                     : result;
}

static int handle_prune(struct service *service, struct wire_call *call, struct error *error)
{
    return pass_on(service, "prune", call, error);
}

static int handle_passphrase(struct service *service, struct wire_call *call, struct error *error)
{
    return pass_on(service, "passphrase", call, error);
}

const struct service_request relay_requests[] = {
    {"sync", handle_sync, true},
    {"prune", handle_prune, true},
    {"passphrase", handle_passphrase, true},
    {0},
};
