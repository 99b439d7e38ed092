/* The requests behind `tierfs class`. */
#include "backend/upkeep/classes/classes.h"

#include "backend/volume/maintain.h"
#include "fs/service/service.h"

/* {inode} -> what `tierfs class --json` prints */
static int handle_show(struct service *service, struct wire_call *call, struct error *error)
{
    return classes_describe(service_heat(service), wire_integer(call->request, "inode"), true,
                            call->result, error);
}

/* {inode, class} -> the same, once it is pinned */
static int handle_pin(struct service *service, struct wire_call *call, struct error *error)
{
    enum heat_class pin;
    TRY(classes_parse(wire_text(call->request, "class"), &pin, error));
    TRY(classes_pin(service_heat(service), wire_integer(call->request, "inode"), pin, error));
    return handle_show(service, call, error);
}

struct class_list {
    struct buffer *body;
    uint64_t inode;
};

static int list_class(void *context, struct sql *snapshot, const struct inode *file,
                      enum heat_class class)
{
    struct class_list *list = context;
    (void)snapshot;
    if (class == HEAT_WARM || list->body->length > WIRE_BODY_MAX - 16)
        return 0;
    buffer_put_varint(list->body, (file->id - list->inode) * 2 + (class == HEAT_COLD));
    list->inode = file->id;
    return 0;
}

/*
 * For tierd, since a change of class is in no view. {} -> a body with a varint for each hot or cold
 * file: twice the step from the last one's inode, plus 1 if it is cold.
 */
static int handle_list(struct service *service, struct wire_call *call, struct error *error)
{
    struct sql *snapshot;
    TRY(volume_snapshot(service_volume(service), &snapshot, error));
    int result = classes_walk(service_heat(service), snapshot, list_class,
                              &(struct class_list){call->result_body, 0});
    volume_snapshot_close(service_volume(service), snapshot);
    return result < 0 ? error_system(error, result, "cannot list the files' classes") : 0;
}

const struct service_request class_requests[] = {
    {"class.show", handle_show, false},
    {"class.pin", handle_pin, true},
    {"backup.classes", handle_list, false},
    {0},
};
