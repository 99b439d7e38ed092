#include "fs/service/requests.h"

#include <errno.h>
#include <string.h>

#include "backend/pool/pool.h"
#include "fs/service/service.h"

#define REQUESTS(array) extern const struct service_request(array)[];
#include "fs/service/requests.list"
#undef REQUESTS

#define REQUESTS(array) (array),
static const struct service_request *const requests[] = {
#include "fs/service/requests.list"
    NULL,
};

int requests_dispatch(void *context, const char *op, struct wire_call *call, struct error *error)
{
    struct service *service = context;
    for (const struct service_request *const *array = requests; *array; array++) {
        for (const struct service_request *request = *array; request->op; request++) {
            if (strcmp(request->op, op) != 0)
                continue;
            if (request->writes && pool_read_only(service_pool(service)))
                return error_set(error, -EROFS, "the pool is open read-only");
            return request->handle(service, call, error);
        }
    }
    return error_set(error, -ENOSYS,
                     "the pool's process does not know the request '%s'; after an upgrade, mount "
                     "the pool again",
                     op);
}
