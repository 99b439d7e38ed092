/* The requests behind `tierfs class`. */
#include "backend/upkeep/classes.h"

#include "fs/service/service.h"

/* {inode} -> what `tierfs class --json` prints */
static int handle_show(struct service *service, struct wire_call *call, struct error *error)
{
    return classes_describe(service_upkeep(service), wire_integer(call->request, "inode"), true,
                            call->result, error);
}

/* {inode, class} -> the same, once it is pinned */
static int handle_pin(struct service *service, struct wire_call *call, struct error *error)
{
    enum heat_class pin;
    TRY(classes_parse(wire_text(call->request, "class"), &pin, error));
    TRY(classes_pin(service_upkeep(service), wire_integer(call->request, "inode"), pin, error));
    return handle_show(service, call, error);
}

const struct service_request class_requests[] = {
    {"class.show", handle_show, false},
    {"class.pin", handle_pin, true},
    {0},
};
