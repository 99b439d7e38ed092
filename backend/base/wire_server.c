#include "backend/base/wire.h"

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/text.h"
#include "backend/base/thread.h"
#include "backend/base/wire_frame.h"

/* Further callers wait in the socket's backlog. */
#define CONNECTIONS_MAX 256
#define NEWS_EVERY_NS (100 * MILLISECOND_NS)
/* A step may be silent for long, so its first report is sent early, but only so many in a row. */
#define EARLY_NEWS_MAX 4

struct connection {
    struct wire_server *server;
    int fd;
    pthread_t thread;
    struct wire_session session;
    struct mutex news_mutex;
    _Atomic int64_t next_news_ns;
    _Atomic uint32_t last_step; /* a checksum of its name */
    atomic_uint early_news;
    atomic_bool caller_gone;
    atomic_bool finished;
};

struct wire_server {
    char *path;
    wire_handler *handler;
    void *context;
    int listener;
    int wake; /* an eventfd: a connection has finished, or the server stops */
    atomic_bool stopping;
    _Atomic pid_t expelled;
    pthread_t thread;
    struct connection *connections[CONNECTIONS_MAX]; /* only that thread touches these */
    size_t connection_count;
};

static void send_news(struct connection *connection, const char *step, uint64_t done_bytes,
                      uint64_t total_bytes)
{
    LOCKED(&connection->news_mutex);
    struct pollfd state = {.fd = connection->fd, .events = POLLRDHUP | POLLOUT};
    if (poll(&state, 1, 0) <= 0)
        return;
    if (state.revents & ~POLLOUT)
        connection->caller_gone = true;
    /* A caller that has stopped reading misses news rather than holding up the work. */
    if (!step || state.revents != POLLOUT)
        return;
    connection->next_news_ns = clock_monotonic_ns() + NEWS_EVERY_NS;
    AUTO(json_decref)
    json_t *news = json_pack("{s:o, s:I, s:I}", "step", text_json(step), "done",
                             (json_int_t)done_bytes, "total", (json_int_t)total_bytes);
    if (wire_frame_send(connection->fd, (struct wire_frame){WIRE_PROGRESS, news}, NULL) < 0)
        connection->caller_gone = true;
}

static bool is_new_step(struct connection *connection, const char *step)
{
    if (!step)
        return false;
    uint32_t sum = bytes_crc(0, step, strlen(step));
    return atomic_exchange(&connection->last_step, sum) != sum;
}

static bool report(void *context, const char *step, uint64_t done_bytes, uint64_t total_bytes)
{
    struct connection *connection = context;
    bool due = clock_monotonic_ns() >= connection->next_news_ns;
    if (due)
        connection->early_news = 0;
    if ((is_new_step(connection, step) && connection->early_news++ < EARLY_NEWS_MAX) || due)
        send_news(connection, step, done_bytes, total_bytes);
    return !connection->caller_gone && !connection->server->stopping;
}

static int send_error(int fd, const struct error *error)
{
    AUTO(json_decref)
    json_t *object =
        json_pack("{s:i, s:o}", "code", error->code, "message", text_pack(error->message));
    return wire_frame_send(fd, (struct wire_frame){WIRE_ERROR, object}, NULL);
}

static int run_handler(struct connection *connection, const char *op, const json_t *request,
                       const struct buffer *request_body)
{
    struct wire_server *server = connection->server;
    AUTO(json_decref) json_t *object = json_object();
    AUTO_BUFFER struct buffer body = {0};
    struct progress progress = {report, connection};
    struct wire_call call = {request, request_body, object, &body, &progress, &connection->session};
    struct error error = {0};
    int result = server->handler(server->context, op, &call, &error);
    if (result >= 0) {
        result = wire_frame_send(connection->fd, (struct wire_frame){WIRE_RESULT, object}, &body);
        if (result != -EMSGSIZE)
            return result;
        error.message[0] = '\0';
    }
    if (!error.message[0])
        error_format_system(&error, result, "%s", op);
    error.code = result;
    return send_error(connection->fd, &error);
}

static bool identify_caller(int fd, struct ucred *caller)
{
    socklen_t length = sizeof *caller;
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, caller, &length) == 0;
}

static bool caller_is_trusted(int fd)
{
    struct ucred caller;
    return identify_caller(fd, &caller) && (caller.uid == 0 || caller.uid == geteuid());
}

static int serve_request(struct connection *connection)
{
    struct wire_frame frame = {0};
    AUTO_BUFFER struct buffer body = {0};
    int result = wire_frame_receive(connection->fd, &frame, &body);
    AUTO(json_decref) json_t *request = frame.object;
    const char *op = json_string_value(json_object_get(request, "op"));
    if (result == 0 && frame.kind == WIRE_REQUEST && op)
        return run_handler(connection, op, request, &body);
    if (result != -ENOTCONN)
        TRY(send_error(connection->fd, &(struct error){-EPROTO, "the request is malformed"}));
    return -EPROTO;
}

static void *serve_connection(void *argument)
{
    struct connection *connection = argument;
    if (caller_is_trusted(connection->fd))
        while (!connection->server->stopping && serve_request(connection) == 0)
            continue;
    if (connection->session.release)
        connection->session.release(connection->session.state);
    connection->finished = true;
    REQUIRE(eventfd_write(connection->server->wake, 1) == 0);
    return NULL;
}

static void free_connection(struct connection *connection)
{
    io_close(&connection->fd);
    mutex_destroy(&connection->news_mutex);
    free(connection);
}

static void admit(struct wire_server *server)
{
    int fd = accept4(server->listener, NULL, NULL, SOCK_CLOEXEC);
    if (fd < 0) {
        clock_sleep_ns(10 * MILLISECOND_NS); /* Out of descriptors, this would spin. */
        return;
    }
    struct connection *connection = NEW(struct connection);
    connection->server = server;
    connection->fd = fd;
    mutex_init(&connection->news_mutex, RANK_WIRE_NEWS);
    if (thread_start(&connection->thread, "request", serve_connection, connection) == 0)
        server->connections[server->connection_count++] = connection;
    else
        free_connection(connection);
}

static void reap(struct wire_server *server, bool all)
{
    for (size_t i = server->connection_count; i-- > 0;) {
        struct connection *connection = server->connections[i];
        if (all || connection->finished) {
            thread_join(connection->thread);
            free_connection(connection);
            server->connections[i] = server->connections[--server->connection_count];
        }
    }
}

static void expel(struct wire_server *server)
{
    pid_t process = atomic_exchange(&server->expelled, 0);
    for (size_t i = 0; process && i < server->connection_count; i++) {
        struct ucred caller;
        if (identify_caller(server->connections[i]->fd, &caller) && caller.pid == process)
            (void)shutdown(server->connections[i]->fd, SHUT_RDWR); /* It may have ended already. */
    }
}

static void *listen_for_callers(void *argument)
{
    struct wire_server *server = argument;
    while (!server->stopping) {
        struct pollfd waiting[] = {{server->wake, POLLIN, 0}, {server->listener, POLLIN, 0}};
        eventfd_t count;
        if (poll(waiting, server->connection_count < CONNECTIONS_MAX ? 2 : 1, -1) <= 0)
            continue;
        if (waiting[0].revents && eventfd_read(server->wake, &count) == 0)
            reap(server, false);
        expel(server);
        if (waiting[1].revents)
            admit(server);
    }
    for (size_t i = 0; i < server->connection_count; i++)
        (void)shutdown(server->connections[i]->fd, SHUT_RDWR); /* It may have ended already. */
    reap(server, true);
    return NULL;
}

static int bind_listener(const char *path)
{
    int fd = wire_socket(path, true);
    struct stat status;
    if (fd != -EADDRINUSE || lstat(path, &status) < 0 || !S_ISSOCK(status.st_mode))
        return fd;
    AUTO_FD int probe = wire_socket(path, false);
    if (probe != -ECONNREFUSED || unlink(path) < 0)
        return -EADDRINUSE;
    return wire_socket(path, true);
}

static void free_server(struct wire_server *server)
{
    if (server->listener >= 0)
        (void)unlink(server->path); /* The next server replaces one that is left. */
    io_close(&server->listener);
    io_close(&server->wake);
    free(server->path);
    free(server);
}

static int start(struct wire_server *server)
{
    server->wake = eventfd(0, EFD_CLOEXEC);
    if (server->wake < 0)
        return -errno;
    TRY(server->listener = bind_listener(server->path));
    if (chmod(server->path, 0600) < 0 || listen(server->listener, SOMAXCONN) < 0)
        return -errno;
    return thread_start(&server->thread, "socket", listen_for_callers, server);
}

int wire_serve(const char *path, wire_handler *handler, void *context, struct wire_server **server,
               struct error *error)
{
    struct wire_server *made = NEW(struct wire_server);
    made->path = memory_string(path);
    made->handler = handler;
    made->context = context;
    made->listener = -1;
    int result = start(made);
    if (result < 0) {
        free_server(made);
        return error_system(error, result, "cannot serve the socket %s", path);
    }
    *server = made;
    return 0;
}

void wire_server_expel(struct wire_server *server, pid_t process)
{
    server->expelled = process;
    REQUIRE(eventfd_write(server->wake, 1) == 0);
}

void wire_server_stop(struct wire_server *server)
{
    server->stopping = true;
    REQUIRE(eventfd_write(server->wake, 1) == 0);
    thread_join(server->thread);
    free_server(server);
}
