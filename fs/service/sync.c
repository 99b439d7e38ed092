/* The request behind `tierfs sync`. */
#include "backend/volume/volume.h"
#include "fs/service/service.h"

/* {local} -> {generation}, once all that the volume has is in the backup, or just on the disks. */
static int handle_sync(struct service *service, struct wire_call *call, struct error *error)
{
    TRY(volume_commit(service_volume(service), error));
    if (json_is_true(json_object_get(call->request, "local")))
        return 0;
    AUTO(json_decref) json_t *answer = NULL;
    struct wire_request request = {"sync", .result = &answer, .progress = call->progress};
    TRY(service_ask_tierd(service, &request, 0, error));
    REQUIRE(json_object_update(call->result, answer) == 0);
    return 0;
}

const struct service_request sync_requests[] = {
    {"sync", handle_sync, true},
    {0},
};
