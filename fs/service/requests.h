/* From a request on the socket to its handler. */
#ifndef TIERFS_SERVICE_REQUESTS_H
#define TIERFS_SERVICE_REQUESTS_H

#include "backend/base/wire.h"

/* For wire_serve(). The context is the service. */
int requests_dispatch(void *context, const char *op, struct wire_call *call, struct error *error);

#endif
