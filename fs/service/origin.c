/*
 * For tierd: where the pool stands in its own history, which a generation records. With that, any
 * copy of the pool can tell a generation of its own past from one of a fork (invariant 13).
 */
#include "backend/pool/members.h"
#include "backend/volume/view.h"
#include "fs/service/service.h"

/* {} -> {epoch, token, commit, settled_view} */
static int handle_origin(struct service *service, struct wire_call *call, struct error *error)
{
    (void)error;
    /* Once a change has come after a view, no copy that has that change can stamp with it again. */
    struct view_backlog backlog;
    view_backlog(service_volume(service), &backlog);
    wire_put_integer(call->result, "settled_view", backlog.since_ns ? backlog.published : 0);
    struct pool_position position = pool_position(service_pool(service));
    wire_put_integer(call->result, "epoch", position.epoch);
    wire_put_integer(call->result, "token", position.token);
    wire_put_integer(call->result, "commit", position.commit);
    return 0;
}

/* {epoch, token, commit} -> {descends} */
static int handle_descends(struct service *service, struct wire_call *call, struct error *error)
{
    (void)error;
    struct pool_position position = {wire_integer(call->request, "epoch"),
                                     wire_integer(call->request, "token"),
                                     wire_integer(call->request, "commit")};
    wire_put(call->result, "descends",
             json_boolean(pool_descends_from(service_pool(service), position)));
    return 0;
}

const struct service_request origin_requests[] = {
    {"backup.origin", handle_origin, false},
    {"backup.descends", handle_descends, false},
    {0},
};
