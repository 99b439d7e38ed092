/*
 * The socket protocol between the mount, tierd and commands.
 *
 * A message is a JSON object and an optional run of bytes. A request names its "op". The answer is
 * any number of progress messages, then a result or an error. A connection carries one request at
 * a time. Only the socket's owner and root are served.
 */
#ifndef TIERFS_BASE_WIRE_H
#define TIERFS_BASE_WIRE_H

#include <jansson.h>

#include "backend/base/bytes.h"
#include "backend/base/progress.h"
#include "backend/base/units.h"

#define WIRE_BODY_MAX (16 * MIB)

DEFINE_AUTO(json_decref)

/* Both take over `value`, which must not be NULL. */
#define wire_put(object, key, value) REQUIRE(json_object_set_new(object, key, value) == 0)
#define wire_append(array, value) REQUIRE(json_array_append_new(array, value) == 0)

#define wire_put_integer(object, key, number)                                                      \
    wire_put(object, key, json_integer((json_int_t)(number)))

/* The member at a path such as "backup.requests.puts", or NULL. */
json_t *wire_get(const json_t *object, const char *path);
/* The same, as "" or 0 where it is absent or of another type. */
const char *wire_text(const json_t *object, const char *path);
int64_t wire_integer(const json_t *object, const char *path);
/* A number of bytes, for people. A saving that is below 0 reads as none. */
struct units_text wire_size(const json_t *object, const char *path);

/* One request, as its handler sees it. */
struct wire_call {
    const json_t *request;
    const struct buffer *request_body;
    json_t *result; /* an empty object, for the handler to fill */
    struct buffer *result_body;
    /* Says stop once the caller has gone or the server stops. A NULL step asks only that. */
    const struct progress *progress;
    /* The handler may keep state for the connection here; `release` runs when that closes. */
    struct wire_session {
        void *state;
        void (*release)(void *state);
    } * session;
};

typedef int wire_handler(void *context, const char *op, struct wire_call *call,
                         struct error *error);

/* Serves `path`, of any length, with a thread for each connection. Replaces a dead socket. */
struct wire_server;
int wire_serve(const char *path, wire_handler *handler, void *context, struct wire_server **server,
               struct error *error);
/* Ends, soon, the connections of a process that was killed but cannot exit to close them. */
void wire_server_expel(struct wire_server *server, pid_t process);
/* Cancels and waits for running handlers, and removes the socket. */
void wire_server_stop(struct wire_server *server);

struct wire_client;
/* -ENOENT or -ECONNREFUSED if nothing serves `path`. */
int wire_connect(const char *path, struct wire_client **client, struct error *error);
void wire_close(struct wire_client *client);
DEFINE_AUTO(wire_close)
/* From any thread: makes the running request and all later ones fail at once. */
void wire_interrupt(struct wire_client *client);
/* The longest silence a request waits through. 0, the default, is for ever. */
void wire_set_timeout(struct wire_client *client, int64_t timeout_ns);

/* One request, as its caller sees it. Every field but `op` may be NULL. */
struct wire_request {
    const char *op;
    const json_t *arguments;
    const struct buffer *body;
    json_t **result;            /* the caller owns it */
    struct buffer *result_body; /* appended to */
    const struct progress *progress;
};

/*
 * Returns the handler's code and message, or -ENOTCONN once the connection is lost. A timeout
 * (-ETIMEDOUT) or a stop from `progress` (-ECANCELED) ends the connection.
 */
int wire_request(struct wire_client *client, const struct wire_request *request,
                 struct error *error);

#endif
