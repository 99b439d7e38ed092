/* The socket protocol: any bytes as requests to a server, and as the answer to a client. */
#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/base/runtime.h"
#include "backend/base/text.h"
#include "backend/base/wire_frame.h"

/* So that neither end ever waits for room in the socket. */
#define INPUT_MAX 8192

static int echo(void *context, const char *op, struct wire_call *call, struct error *error)
{
    (void)context;
    AUTO(free) char *path = text_unpack(wire_get(call->request, "path"));
    if (path)
        return error_set(error, -1, "%s: %s", op, path);
    TRY(progress_report(call->progress, op, wire_integer(call->request, "a.b"), 0));
    if (call->request_body->length > 0)
        buffer_put(call->result_body, call->request_body->data, call->request_body->length);
    return json_object_update(call->result, (json_t *)call->request);
}

static void send_and_end(int fd, const uint8_t *data, size_t size)
{
    REQUIRE(send(fd, data, size, MSG_NOSIGNAL) == (ssize_t)size);
    (void)shutdown(fd, SHUT_WR);
}

/* Whatever it is sent, a server answers only with well-formed frames. */
static void try_server(const char *path, const uint8_t *data, size_t size)
{
    struct wire_server *server;
    REQUIRE(wire_serve(path, echo, NULL, &server, NULL) == 0);
    AUTO_FD int fd = wire_socket(path, false);
    send_and_end(fd, data, size);
    struct wire_frame frame;
    AUTO_BUFFER struct buffer body = {0};
    int result;
    while ((result = wire_frame_receive(fd, &frame, &body)) == 0)
        json_decref(frame.object);
    REQUIRE(result == -ENOTCONN);
    wire_server_stop(server);
}

static void try_client(const char *path, const uint8_t *data, size_t size)
{
    AUTO_FD int listener = wire_socket(path, true);
    AUTO(wire_close) struct wire_client *client = NULL;
    REQUIRE(listen(listener, 1) == 0 && wire_connect(path, &client, NULL) == 0);
    AUTO_FD int fd = accept(listener, NULL, NULL);
    send_and_end(fd, data, size);
    AUTO(json_decref) json_t *answer = NULL;
    AUTO_BUFFER struct buffer body = {0};
    struct wire_request request = {"ask", .result = &answer, .result_body = &body};
    int result = wire_request(client, &request, NULL);
    REQUIRE(result == 0 ? json_is_object(answer) : result < 0 && !answer && body.length == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size > INPUT_MAX)
        return 0;
    struct runtime runtime;
    REQUIRE(runtime_create("fuzz", &runtime, NULL) == 0);
    AUTO(free) char *path = memory_format("%s/socket", runtime.path);
    try_server(path, data, size);
    try_client(path, data, size);
    runtime_remove(&runtime);
    io_close(&runtime.fd);
    return 0;
}
