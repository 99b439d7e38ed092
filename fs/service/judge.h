/* Inside fs/service: gathering the problems of a pool's status, each with a command to run. */
#ifndef TIERFS_SERVICE_JUDGE_H
#define TIERFS_SERVICE_JUDGE_H

#include "backend/base/wire.h"
#include "fs/service/devices.h"

enum severity {
    CRITICAL,
    WARNING,
    NOTICE,
    SEVERITIES,
};

struct judge {
    const json_t *status;
    const struct devices *devices;
    char *pool; /* POOL, ready for a shell */
    json_t *found[SEVERITIES];
};

/* Adds a problem, which `judge` owns, and returns it. */
json_t *judge_add(struct judge *judge, enum severity severity, const char *kind, const char *format,
                  ...) PRINTF_LIKE(4);
/* Its command is `tierfs VERB POOL`, then `rest`. */
void judge_advise(struct judge *judge, json_t *problem, const char *verb, const char *rest);
void judge_advise_replacing(struct judge *judge, json_t *problem, int64_t id, const char *path);

#endif
