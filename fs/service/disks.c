/* Requests about disks. Paths and the texts that users typed come packed by text_pack(). */
#include "backend/upkeep/disks.h"

#include <errno.h>

#include "backend/base/text.h"
#include "fs/service/service.h"

/* The members of a request; NULL where they are absent. */
struct order {
    char *disk;
    char *path;
    char *medium;
    char *location;
    char *limit;
    char *state;
    char *model;
    char *age;
    char *health;
    struct disk_changes changes;
    uint32_t id; /* of `disk` */
};

static void order_free(struct order *order)
{
    free(order->disk);
    free(order->path);
    free(order->medium);
    free(order->location);
    free(order->limit);
    free(order->state);
    free(order->model);
    free(order->age);
    free(order->health);
}
#define AUTO_ORDER __attribute__((cleanup(order_free)))

enum {
    NEEDS_DISK = 1,
    NEEDS_PATH = 2,
};

static int read_order(struct service *service, const json_t *request, int needs,
                      struct order *order, struct error *error)
{
    order->disk = text_unpack(json_object_get(request, "disk"));
    order->path = text_unpack(json_object_get(request, "path"));
    order->changes.medium = order->medium = text_unpack(json_object_get(request, "medium"));
    order->changes.location = order->location = text_unpack(json_object_get(request, "location"));
    order->changes.limit = order->limit = text_unpack(json_object_get(request, "limit"));
    order->changes.state = order->state = text_unpack(json_object_get(request, "state"));
    order->changes.facts.model = order->model = text_unpack(json_object_get(request, "model"));
    order->changes.facts.age = order->age = text_unpack(json_object_get(request, "age"));
    order->changes.facts.health = order->health = text_unpack(json_object_get(request, "health"));
    if (((needs & NEEDS_DISK) && !order->disk) || ((needs & NEEDS_PATH) && !order->path))
        return error_set(error, -EINVAL, "the request does not name a disk");
    if (!(needs & NEEDS_DISK))
        return 0;
    return upkeep_find_disk(service_pool(service), order->disk, &order->id, error);
}

static int handle_list(struct service *service, struct wire_call *call, struct error *error)
{
    (void)error;
    struct pool *pool = service_pool(service);
    struct pool_space space;
    pool_probe(pool, NULL, false);
    pool_space(pool, &space);
    wire_put(call->result, "disks", upkeep_disks_json(pool));
    facts_annotate(service_volume(service), json_object_get(call->result, "disks"));
    return 0;
}

static int handle_add(struct service *service, struct wire_call *call, struct error *error)
{
    AUTO_ORDER struct order order = {0};
    TRY(read_order(service, call->request, NEEDS_PATH, &order, error));
    TRY(upkeep_add_disk(service_upkeep(service), order.path, &order.changes, &order.id, error));
    wire_put(call->result, "id", json_integer(order.id));
    return 0;
}

static int handle_set(struct service *service, struct wire_call *call, struct error *error)
{
    AUTO_ORDER struct order order = {0};
    TRY(read_order(service, call->request, NEEDS_DISK, &order, error));
    if (call->request_body && call->request_body->length > 0)
        order.changes.facts.smart = call->request_body;
    return upkeep_set_disk(service_upkeep(service), order.id, &order.changes, error);
}

static int handle_fail(struct service *service, struct wire_call *call, struct error *error)
{
    AUTO_ORDER struct order order = {0};
    TRY(read_order(service, call->request, NEEDS_DISK, &order, error));
    TRY(upkeep_fail_disk(service_upkeep(service), order.id, error));
    wire_put(call->result, "id", json_integer(order.id));
    wire_put(call->result, "mounted", json_boolean(service_mount_point(service)));
    return 0;
}

static int handle_remove(struct service *service, struct wire_call *call, struct error *error)
{
    AUTO_ORDER struct order order = {0};
    TRY(read_order(service, call->request, NEEDS_DISK, &order, error));
    bool force = json_is_true(json_object_get(call->request, "force"));
    TRY(upkeep_remove_disk(service_upkeep(service), order.id, force, call->progress, error));
    wire_put(call->result, "id", json_integer(order.id));
    return 0;
}

static int handle_replace(struct service *service, struct wire_call *call, struct error *error)
{
    AUTO_ORDER struct order order = {0};
    TRY(read_order(service, call->request, NEEDS_DISK | NEEDS_PATH, &order, error));
    TRY(upkeep_replace_disk(service_upkeep(service), order.id, order.path, &order.changes,
                            call->progress, error));
    wire_put(call->result, "id", json_integer(order.id));
    return 0;
}

const struct service_request disk_requests[] = {
    {"disk.list", handle_list, false},
    {"disk.add", handle_add, true},
    {"disk.set", handle_set, true},
    {"disk.fail", handle_fail, true},
    {"disk.remove", handle_remove, true},
    {"disk.replace", handle_replace, true},
    {0},
};
