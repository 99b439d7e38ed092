/* tierd's requests to the process that has the pool open. One thread uses a link at a time. */
#ifndef TIERFS_TIERD_RPC_H
#define TIERFS_TIERD_RPC_H

#include "backend/archive/catalog.h"
#include "backend/base/settings.h"
#include "backend/base/wire.h"

#define LINK_RANGES_MAX 1024

struct config {
    char *pool_id;
    char *key;
    char *state;
    char *directory;
    char *socket;
    struct settings *settings;
    bool read_only;
};

int link_config(struct wire_client *link, struct config **config, struct error *error);
void config_free(struct config *config);
DEFINE_AUTO(config_free)

/* Durable on return. */
int link_save(struct wire_client *link, const char *state, struct error *error);
/* Takes `status`. */
int link_report(struct wire_client *link, json_t *status, struct error *error);

/*
 * Returns when the settings change or, if `view` is not NULL, when the files have changed since
 * that view. 1 if they have, else 0; -ESHUTDOWN if the pool is closing.
 */
int link_wait(struct wire_client *link, const uint64_t *view, struct error *error);

/* Appends the list of hot and cold files, in the form that fs/service/classes.c gives. */
int link_classes(struct wire_client *link, struct buffer *list, struct error *error);

/* Where the pool now stands in its own history. */
int link_origin(struct wire_client *link, struct commit_origin *origin, struct error *error);
/* 1 if it once stood there, else 0. Leaves `error` alone unless it fails. */
int link_descends(struct wire_client *link, const struct commit_origin *origin,
                  struct error *error);

struct link_view {
    uint64_t number;
    bool full;
    int64_t time_ns;
};

int link_view_begin(struct wire_client *link, uint64_t since, struct link_view *view,
                    struct error *error);
/* Appends whole records, or none at the end. */
int link_view_next(struct wire_client *link, struct buffer *records, struct error *error);
/* With a `state`, the view counts as restorable. */
int link_view_end(struct wire_client *link, uint64_t view, const char *state, struct error *error);

struct link_range {
    uint64_t segment;
    uint64_t position;
    uint64_t length;
};

/* Both append exactly the bytes asked for, or on failure nothing. */
int link_view_read(struct wire_client *link, const struct link_range *ranges, size_t count,
                   struct buffer *data, struct error *error);
/* The file's present bytes. Unless `view` is 0, -ESTALE if they have changed since that view. */
int link_file_read(struct wire_client *link, const struct catalog_piece *range, uint64_t view,
                   struct buffer *data, struct error *error);

#endif
