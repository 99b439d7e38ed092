/* tierd's requests to the process that has the pool open. One thread uses a connection at a time.
 */
#ifndef TIERFS_TIERD_RPC_H
#define TIERFS_TIERD_RPC_H

#include "backend/archive/catalog.h"
#include "backend/base/settings.h"
#include "backend/base/wire.h"

#define RPC_RANGES_MAX 1024

struct config {
    char *pool_id;
    char *key;
    char *state;
    char *directory;
    char *socket;
    struct settings *settings;
    bool read_only;
};

int rpc_config(struct wire_client *rpc, struct config **config, struct error *error);
void config_free(struct config *config);
DEFINE_AUTO(config_free)

/* Durable on return. */
int rpc_save(struct wire_client *rpc, const char *state, struct error *error);
/* Takes `status`. */
int rpc_report(struct wire_client *rpc, json_t *status, struct error *error);

/*
 * Returns when the settings change or, if `view` is not NULL, when the files have changed since
 * that view. 1 if they have, else 0; -ESHUTDOWN if the pool is closing.
 */
int rpc_wait(struct wire_client *rpc, const uint64_t *view, struct error *error);

/* Appends the list of hot and cold files, in the form that fs/service/classes.c gives. */
int rpc_classes(struct wire_client *rpc, struct buffer *list, struct error *error);

/* Where the pool now stands in its own history. */
int rpc_origin(struct wire_client *rpc, struct commit_origin *origin, struct error *error);
/* 1 if it once stood there, else 0. Leaves `error` alone unless it fails. */
int rpc_descends(struct wire_client *rpc, const struct commit_origin *origin, struct error *error);

struct rpc_view {
    uint64_t number;
    bool full;
    int64_t time_ns;
};

int rpc_view_begin(struct wire_client *rpc, uint64_t since, struct rpc_view *view,
                   struct error *error);
/* Appends whole records, or none at the end. */
int rpc_view_next(struct wire_client *rpc, struct buffer *records, struct error *error);
/* With a `state`, the view counts as restorable. */
int rpc_view_end(struct wire_client *rpc, uint64_t view, const char *state, struct error *error);

struct rpc_range {
    uint64_t segment;
    uint64_t position;
    uint64_t length;
};

/* Both append exactly the bytes asked for, or on failure nothing. */
int rpc_view_read(struct wire_client *rpc, const struct rpc_range *ranges, size_t count,
                  struct buffer *data, struct error *error);
/* The file's present bytes. Unless `view` is 0, -ESTALE if they have changed since that view. */
int rpc_file_read(struct wire_client *rpc, const struct catalog_piece *range, uint64_t view,
                  struct buffer *data, struct error *error);

#endif
