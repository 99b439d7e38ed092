/* The requests that tierd serves on its own socket. */
#ifndef TIERFS_TIERD_REQUESTS_H
#define TIERFS_TIERD_REQUESTS_H

#include "backend/base/wire.h"

/* A wire_handler, whose context is the daemon. */
int requests_handle(void *context, const char *op, struct wire_call *call, struct error *error);

#endif
