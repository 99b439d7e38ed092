#include "backend/base/wire.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/text.h"
#include "backend/base/wire_frame.h"

/* How soon a caller's wish to stop is noticed while the other end is silent. */
#define ASK_EVERY_MS 100

struct wire_client {
    int fd;
    int64_t timeout_ns;
};

int wire_connect(const char *path, struct wire_client **client, struct error *error)
{
    int fd = wire_socket(path, false);
    if (fd < 0)
        return error_system(error, fd, "cannot connect to %s", path);
    *client = NEW(struct wire_client);
    (*client)->fd = fd;
    return 0;
}

void wire_close(struct wire_client *client)
{
    io_close(&client->fd);
    free(client);
}

void wire_interrupt(struct wire_client *client)
{
    (void)shutdown(client->fd, SHUT_RDWR); /* Fails only if the connection has ended already. */
}

void wire_set_timeout(struct wire_client *client, int64_t timeout_ns)
{
    struct timespec span = clock_timespec(timeout_ns);
    struct timeval limit = {span.tv_sec, span.tv_nsec / MICROSECOND_NS};
    REQUIRE(setsockopt(client->fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0);
    REQUIRE(setsockopt(client->fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0);
    client->timeout_ns = timeout_ns;
}

static int show(const struct progress *progress, const json_t *news)
{
    const char *step = json_string_value(json_object_get(news, "step"));
    return progress_report(progress, step ? step : "waiting",
                           json_integer_value(json_object_get(news, "done")),
                           json_integer_value(json_object_get(news, "total")));
}

static int await_frame(struct wire_client *client, const struct progress *progress,
                       const json_t *news)
{
    int64_t start_ns = clock_monotonic_ns();
    struct pollfd waiting = {.fd = client->fd, .events = POLLIN};
    while (progress && poll(&waiting, 1, ASK_EVERY_MS) <= 0) {
        TRY(show(progress, news));
        if (client->timeout_ns && clock_monotonic_ns() - start_ns > client->timeout_ns)
            return -ETIMEDOUT;
    }
    return 0;
}

/* Gives the result or the error that ends the answer. */
static int exchange(struct wire_client *client, const struct wire_request *request,
                    struct wire_frame *answer, struct buffer *body)
{
    AUTO(json_decref) json_t *asked = json_object();
    if (request->arguments)
        REQUIRE(json_object_update(asked, (json_t *)request->arguments) == 0);
    REQUIRE(json_object_set_new(asked, "op", json_string(request->op)) == 0);
    TRY(wire_frame_send(client->fd, (struct wire_frame){WIRE_REQUEST, asked}, request->body));
    AUTO(json_decref) json_t *news = NULL;
    for (;;) {
        TRY(await_frame(client, request->progress, news));
        TRY(wire_frame_receive(client->fd, answer, body));
        if (answer->kind != WIRE_PROGRESS)
            return 0;
        json_decref(news);
        news = TAKE(answer->object);
        TRY(show(request->progress, news));
    }
}

static int explain(int code, const char *op, struct error *error)
{
    switch (code) {
    case -ECANCELED:
        return error_set(error, code, "interrupted");
    case -ENOTCONN:
        return error_set(error, code, "%s: the other process stopped before it answered", op);
    case -EPROTONOSUPPORT:
        return error_set(error, code, "%s: the other process is another version of tierfs", op);
    default:
        return error_system(error, code, "%s", op);
    }
}

static int failure_in(const struct wire_frame *answer, const char *op, struct error *error)
{
    json_int_t code = json_integer_value(json_object_get(answer->object, "code"));
    AUTO(free) char *message = text_unpack(json_object_get(answer->object, "message"));
    if (answer->kind != WIRE_ERROR || code >= 0 || code < -4095 || !message)
        return explain(-EPROTO, op, error);
    return error_set(error, (int)code, "%s", message);
}

int wire_request(struct wire_client *client, const struct wire_request *request,
                 struct error *error)
{
    AUTO_BUFFER struct buffer unwanted = {0};
    struct buffer *body = request->result_body ? request->result_body : &unwanted;
    size_t length_before = body->length;
    struct wire_frame answer = {0};
    int result = exchange(client, request, &answer, body);
    AUTO(json_decref) json_t *object = answer.object;
    if (result < 0 || answer.kind != WIRE_RESULT)
        body->length = length_before;
    if (result < 0) {
        /* Otherwise the next request could be given the rest of this answer. */
        if (result != -EMSGSIZE)
            wire_interrupt(client);
        return explain(result, request->op, error);
    }
    if (answer.kind != WIRE_RESULT)
        return failure_in(&answer, request->op, error);
    if (request->result)
        *request->result = TAKE(object);
    return 0;
}
