/* The system calls behind each kind of request. */
#ifndef TIERFS_POOL_IO_EXECUTE_H
#define TIERFS_POOL_IO_EXECUTE_H

#include "backend/pool/io/files.h"
#include "backend/pool/io/request.h"

/* Blocks, so it is only for a drive's threads. Gives the request's result, or a negative errno. */
int64_t drive_execute(struct open_files *files, const struct drive_request *request);

#endif
