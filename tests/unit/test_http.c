/* When an upload counts as stalled. The server is on loopback, and it alone moves the clock. */
#include <errno.h>
#include <netinet/in.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/object/http.h"

#define BODY_BYTES (2 * MIB)
#define BYTES_A_SECOND 4096
#define STALL_NS (30 * SECOND_NS)

static _Atomic int64_t now_ns;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
__typeof__(clock_monotonic_ns) __wrap_clock_monotonic_ns;

int64_t __wrap_clock_monotonic_ns(void)
{
    return now_ns;
}
/* NOLINTEND(bugprone-reserved-identifier) */

struct server {
    int listener;
    size_t limit; /* it stops reading after so many bytes */
    atomic_bool finished;
};

static void pass_a_second(void)
{
    REQUIRE(usleep(1000) == 0);
    now_ns += SECOND_NS;
}

/* The body is zeros, and no header has one. */
static void *serve(void *argument)
{
    static const char answer[] = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
    struct server *server = argument;
    AUTO_FD int fd = accept(server->listener, NULL, NULL);
    size_t taken = 0;
    char piece[BYTES_A_SECOND];
    for (ssize_t length; taken < server->limit && (length = read(fd, piece, sizeof piece)) > 0;) {
        for (ssize_t i = 0; i < length; i++)
            taken += piece[i] == 0;
        if (taken < BODY_BYTES)
            pass_a_second();
    }
    if (taken == BODY_BYTES)
        (void)send(fd, answer, strlen(answer), MSG_NOSIGNAL); /* The client tells if it failed. */
    while (taken < BODY_BYTES && !server->finished)
        pass_a_second();
    return NULL;
}

/* A small receive buffer makes the kernel acknowledge bytes only as fast as the server reads. */
static char *start_listening(struct server *server)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    int fd = server->listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){BYTES_A_SECOND}, sizeof(int)), 0);
    assert_int_equal(bind(fd, (struct sockaddr *)&address, length), 0);
    assert_int_equal(listen(fd, 1), 0);
    assert_int_equal(getsockname(fd, (struct sockaddr *)&address, &length), 0);
    return memory_format("http://127.0.0.1:%d/", ntohs(address.sin_port));
}

static int upload(size_t limit, struct error *error)
{
    struct server server = {.limit = limit};
    AUTO(free) char *url = start_listening(&server);
    pthread_t thread;
    assert_int_equal(thread_start(&thread, "server", serve, &server), 0);
    struct traffic *traffic;
    struct http *http;
    assert_int_equal(traffic_new(&traffic, NULL), 0);
    assert_int_equal(http_open(traffic, NULL, STALL_NS, &http, NULL), 0);

    AUTO(free) void *body = memory_zeroed(BODY_BYTES, 1);
    struct http_request request = {"PUT", url, .body = body, .body_length = BODY_BYTES};
    AUTO_HTTP_ANSWER struct http_answer answer = {0};
    int result = http_exchange(http, &request, &answer, error);

    server.finished = true;
    http_close(http);
    thread_join(thread);
    traffic_release(traffic);
    io_close(&server.listener);
    return result < 0 ? result : (int)answer.status;
}

static void an_upload_goes_on_for_as_long_as_the_server_takes_bytes(void **state)
{
    (void)state;
    int64_t start_ns = now_ns;
    assert_int_equal(upload(BODY_BYTES, NULL), 200);
    assert_true(now_ns - start_ns > 10 * STALL_NS);
}

static void an_upload_is_given_up_when_the_server_stops_taking_them(void **state)
{
    (void)state;
    struct error error;
    assert_int_equal(upload(BODY_BYTES / 16, &error), -EAGAIN);
    assert_string_equal(error.message, "no answer for 30 s");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_upload_goes_on_for_as_long_as_the_server_takes_bytes),
        cmocka_unit_test(an_upload_is_given_up_when_the_server_stops_taking_them),
    };
    REQUIRE(clearenv() == 0); /* No proxy. */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
