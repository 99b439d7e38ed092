#include "tierd/requests.h"

#include <errno.h>
#include <string.h>

#include "backend/base/units.h"
#include "tierd/daemon.h"

/* {} -> {generation}; or, for the two steps of a take-over, {ask_fenced} or {take_over} -> {fenced}
 */
static int handle_sync(struct daemon *daemon, struct wire_call *call, struct error *error)
{
    struct commit newest;
    bool take_over = json_is_true(json_object_get(call->request, "take_over"));

    if (take_over || json_is_true(json_object_get(call->request, "ask_fenced"))) {
        bool fenced;
        TRY(daemon_take_over(daemon, call->progress, take_over, &fenced, error));
        wire_put(call->result, "fenced", json_boolean(fenced));
        return 0;
    }
    TRY(daemon_push(daemon, call->progress, &newest, error));
    wire_put_integer(call->result, "generation", newest.generation);
    if (newest.missing_bytes > 0)
        return error_set(error, -EIO,
                         "the backup has all but %s that the pool cannot read: see tierfs status",
                         units_size(newest.missing_bytes).text);
    return 0;
}

/* {repair, data, drop_unreadable, drop_damaged} -> the totals */
static int handle_prune(struct daemon *daemon, struct wire_call *call, struct error *error)
{
    struct prune_options options = {
        .repair_only = json_is_true(json_object_get(call->request, "repair")),
        .check_data = json_is_true(json_object_get(call->request, "data")),
        .drop_unreadable = json_is_true(json_object_get(call->request, "drop_unreadable")),
        .drop_damaged = json_is_true(json_object_get(call->request, "drop_damaged")),
    };
    struct prune_totals totals = {0};

    TRY(daemon_prune(daemon, call->progress, &options, &totals, error));
    wire_put_integer(call->result, "kept_generations", totals.kept_generations);
    wire_put_integer(call->result, "dropped_generations", totals.dropped_generations);
    wire_put_integer(call->result, "unreadable_generations", totals.unreadable_generations);
    wire_put_integer(call->result, "repacked_packs", totals.repacked_packs);
    wire_put_integer(call->result, "deleted_objects", totals.deleted_objects);
    wire_put_integer(call->result, "deleted_bytes", totals.deleted_bytes);
    wire_put_integer(call->result, "waiting_bytes", totals.waiting_bytes);
    wire_put_integer(call->result, "damaged_objects", totals.repair.objects);
    wire_put_integer(call->result, "mended_blobs", totals.repair.repaired_blobs);
    wire_put_integer(call->result, "lost_blobs", totals.repair.lost_blobs);
    return 0;
}

/* {} and the new passphrase as the body -> {} */
static int handle_passphrase(struct daemon *daemon, struct wire_call *call, struct error *error)
{
    size_t length = call->request_body ? call->request_body->length : 0;
    AUTO(free) char *passphrase = memory_zeroed(length + 1, 1);

    if (length > 0)
        memcpy(passphrase, call->request_body->data, length);
    int result = daemon_change_passphrase(daemon, call->progress, passphrase, error);
    explicit_bzero(passphrase, length);
    return result;
}

/* {inode, offset, length, view} -> a body of exactly those bytes */
static int handle_fetch(struct daemon *daemon, struct wire_call *call, struct error *error)
{
    uint64_t length = wire_integer(call->request, "length");
    struct catalog_piece range = {wire_integer(call->request, "inode"),
                                  wire_integer(call->request, "offset"), length, 0};

    if (length > WIRE_BODY_MAX)
        return error_set(error, -E2BIG, "the range is more than one answer holds");
    return daemon_fetch(daemon, wire_integer(call->request, "view"), &range, call->result_body,
                        error);
}

int requests_handle(void *context, const char *op, struct wire_call *call, struct error *error)
{
    static const struct {
        const char *op;
        int (*handle)(struct daemon *daemon, struct wire_call *call, struct error *error);
    } requests[] = {
        {"sync", handle_sync},
        {"prune", handle_prune},
        {"passphrase", handle_passphrase},
        {"fetch", handle_fetch},
    };

    for (size_t i = 0; i < COUNT_OF(requests); i++)
        if (strcmp(requests[i].op, op) == 0)
            return requests[i].handle(context, call, error);
    return error_set(error, -EOPNOTSUPP, "tierd does not know the request '%s'", op);
}
