#include "tierd/rpc.h"

#include <errno.h>
#include <string.h>

#include "backend/base/text.h"

#define WAIT_MS (24 * 3600 * 1000)

/* Takes `arguments`. */
static int ask(struct wire_client *rpc, const char *op, json_t *arguments, json_t **result,
               struct buffer *body, struct error *error)
{
    AUTO(json_decref) json_t *owned = arguments;
    struct wire_request request = {
        .op = op, .arguments = owned, .result = result, .result_body = body};
    return wire_request(rpc, &request, error);
}

static char *text_in(const json_t *object, const char *key)
{
    char *text = text_unpack(json_object_get(object, key));
    return text ? text : memory_string("");
}

int rpc_config(struct wire_client *rpc, struct config **config, struct error *error)
{
    AUTO(json_decref) json_t *result = NULL;
    TRY(ask(rpc, "backup.config", NULL, &result, NULL, error));

    AUTO(config_free) struct config *self = NEW(struct config);
    *self = (struct config){text_in(result, "pool_id"),
                            text_in(result, "key"),
                            text_in(result, "state"),
                            text_in(result, "directory"),
                            text_in(result, "socket"),
                            settings_new(),
                            false};
    self->read_only = json_is_true(json_object_get(result, "read_only"));
    json_t *settings = json_object_get(result, "settings");
    for (void *at = json_object_iter(settings); at; at = json_object_iter_next(settings, at)) {
        AUTO(free) char *value = text_in(settings, json_object_iter_key(at));
        TRY(settings_set(self->settings, json_object_iter_key(at), value, error));
    }
    *config = TAKE(self);
    return 0;
}

void config_free(struct config *config)
{
    explicit_bzero(config->key, strlen(config->key));
    free(config->pool_id);
    free(config->key);
    free(config->state);
    free(config->directory);
    free(config->socket);
    settings_free(config->settings);
    free(config);
}

int rpc_save(struct wire_client *rpc, const char *state, struct error *error)
{
    return ask(rpc, "backup.save", json_pack("{ss}", "state", state), NULL, NULL, error);
}

int rpc_report(struct wire_client *rpc, json_t *status, struct error *error)
{
    return ask(rpc, "backup.report", json_pack("{so}", "status", status), NULL, NULL, error);
}

int rpc_wait(struct wire_client *rpc, const uint64_t *view, struct error *error)
{
    AUTO(json_decref) json_t *result = NULL;
    json_t *arguments = json_pack("{si so*}", "timeout_ms", WAIT_MS, "view",
                                  view ? json_integer((json_int_t)*view) : NULL);

    TRY(ask(rpc, "backup.wait", arguments, &result, NULL, error));
    if (json_is_true(json_object_get(result, "stopping")))
        return error_set(error, -ESHUTDOWN, "the pool is closing");
    return json_is_true(json_object_get(result, "changed"));
}

int rpc_classes(struct wire_client *rpc, struct buffer *list, struct error *error)
{
    return ask(rpc, "backup.classes", NULL, NULL, list, error);
}

int rpc_origin(struct wire_client *rpc, struct commit_origin *origin, struct error *error)
{
    AUTO(json_decref) json_t *result = NULL;

    TRY(ask(rpc, "backup.origin", NULL, &result, NULL, error));
    *origin = (struct commit_origin){wire_integer(result, "epoch"), wire_integer(result, "token"),
                                     wire_integer(result, "commit"),
                                     wire_integer(result, "settled_view")};
    return 0;
}

int rpc_descends(struct wire_client *rpc, const struct commit_origin *origin, struct error *error)
{
    AUTO(json_decref) json_t *result = NULL;
    json_t *arguments = json_pack("{sI sI sI}", "epoch", (json_int_t)origin->epoch, "token",
                                  (json_int_t)origin->token, "commit", (json_int_t)origin->commit);
    struct error cause;

    int code = ask(rpc, "backup.descends", arguments, &result, NULL, &cause);
    if (code < 0)
        return error_set(error, code, "%s", cause.message);
    return json_is_true(json_object_get(result, "descends"));
}

int rpc_view_begin(struct wire_client *rpc, uint64_t since, struct rpc_view *view,
                   struct error *error)
{
    AUTO(json_decref) json_t *result = NULL;

    TRY(ask(rpc, "view.begin", json_pack("{sI}", "since", (json_int_t)since), &result, NULL,
            error));
    view->number = wire_integer(result, "view");
    view->full = json_is_true(json_object_get(result, "full"));
    view->time_ns = wire_integer(result, "time_ns");
    return 0;
}

int rpc_view_next(struct wire_client *rpc, struct buffer *records, struct error *error)
{
    return ask(rpc, "view.next", NULL, NULL, records, error);
}

int rpc_view_end(struct wire_client *rpc, uint64_t view, const char *state, struct error *error)
{
    json_t *arguments = json_pack("{sI sb ss*}", "view", (json_int_t)view, "published",
                                  state != NULL, "state", state);
    return ask(rpc, "view.end", arguments, NULL, NULL, error);
}

static int read_exactly(struct wire_client *rpc, const char *op, json_t *arguments, size_t length,
                        struct buffer *data, struct error *error)
{
    size_t start = data->length;
    int result = ask(rpc, op, arguments, NULL, data, error);

    if (result >= 0 && data->length != start + length)
        result = error_set(error, -ERANGE, "the pool has only part of those bytes");
    if (result < 0)
        data->length = start;
    return result;
}

int rpc_view_read(struct wire_client *rpc, const struct rpc_range *ranges, size_t count,
                  struct buffer *data, struct error *error)
{
    json_t *list = json_array();
    size_t length = 0;

    for (size_t i = 0; i < count; i++) {
        json_array_append_new(list, json_pack("[III]", (json_int_t)ranges[i].segment,
                                              (json_int_t)ranges[i].position,
                                              (json_int_t)ranges[i].length));
        length += ranges[i].length;
    }
    return read_exactly(rpc, "view.read", json_pack("{so}", "ranges", list), length, data, error);
}

int rpc_file_read(struct wire_client *rpc, const struct catalog_piece *range, uint64_t view,
                  struct buffer *data, struct error *error)
{
    json_t *arguments = json_pack("{sI sI sI sI}", "inode", (json_int_t)range->inode, "offset",
                                  (json_int_t)range->offset, "length", (json_int_t)range->length,
                                  "view", (json_int_t)view);
    return read_exactly(rpc, "file.read", arguments, range->length, data, error);
}
