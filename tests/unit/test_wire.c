#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stddef.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/random.h"
#include "backend/base/thread.h"
#include "backend/base/wire_frame.h"

struct fixture {
    char *folder; /* too long for a socket's address */
    char *path;
    struct wire_server *server;
    struct wire_client *client;
    atomic_int started;
    atomic_int cancelled;
    atomic_int released;
};

static void release(void *state)
{
    ((struct fixture *)state)->released++;
}

static int handle(void *context, const char *op, struct wire_call *call, struct error *error)
{
    struct fixture *fixture = context;
    *call->session = (struct wire_session){fixture, release};
    if (strcmp(op, "fail") == 0)
        return error_set(error, -ENOSPC, "no room for \xff");
    if (strcmp(op, "echo") == 0) {
        buffer_put(call->result_body, call->request_body->data, call->request_body->length);
        return json_object_update(call->result, (json_t *)call->request);
    }
    if (strcmp(op, "steps") == 0)
        return progress_report(call->progress, "first", 0, 0)
                   ?: progress_report(call->progress, "second", 0, 0);
    fixture->started++;
    while (progress_report(call->progress, strcmp(op, "work") == 0 ? op : NULL, 3, 4) == 0)
        clock_sleep_ns(MILLISECOND_NS);
    fixture->cancelled++;
    return -ECANCELED;
}

static void await_one(atomic_int *counter)
{
    for (int i = 0; i < 60000 && *counter == 0; i++)
        clock_sleep_ns(MILLISECOND_NS);
    REQUIRE(*counter == 1);
}

static int set_up(void **state)
{
    struct fixture *fixture = *state = NEW(struct fixture);
    fixture->folder = memory_format("/tmp/tierfs-wire-%0150d.XXXXXX", 0);
    assert_non_null(mkdtemp(fixture->folder));
    fixture->path = memory_format("%s/socket", fixture->folder);
    assert_int_equal(wire_serve(fixture->path, handle, fixture, &fixture->server, NULL), 0);
    return wire_connect(fixture->path, &fixture->client, NULL);
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    wire_close(fixture->client);
    if (fixture->server)
        wire_server_stop(fixture->server);
    int result = rmdir(fixture->folder);
    free(fixture->folder);
    free(fixture->path);
    free(fixture);
    return result;
}

static int ask(struct fixture *fixture, const char *op, struct error *error)
{
    return wire_request(fixture->client, &(struct wire_request){.op = op}, error);
}

static void the_largest_body_arrives_whole_and_a_larger_is_refused(void **state)
{
    struct fixture *fixture = *state;
    AUTO_BUFFER struct buffer sent = {0};
    AUTO_BUFFER struct buffer received = {0};
    AUTO(json_decref) json_t *arguments = json_pack("{s:{s:i}}", "a", "b", 7);
    AUTO(json_decref) json_t *result = NULL;
    random_bytes(buffer_extend(&sent, WIRE_BODY_MAX + 1), WIRE_BODY_MAX + 1);
    struct wire_request request = {"echo", arguments, &sent, &result, &received, NULL};
    assert_int_equal(wire_request(fixture->client, &request, NULL), -EMSGSIZE);
    sent.length--;
    assert_int_equal(wire_request(fixture->client, &request, NULL), 0);
    assert_int_equal(wire_integer(result, "a.b"), 7);
    assert_int_equal(received.length, sent.length);
    assert_int_equal(memcmp(received.data, sent.data, sent.length), 0);
}

static void an_error_keeps_its_code_and_bytes_and_the_connection(void **state)
{
    struct error error;
    for (int i = 0; i < 2; i++) {
        assert_int_equal(ask(*state, "fail", &error), -ENOSPC);
        assert_string_equal(error.message, "no room for \xff");
    }
}

static bool stop_at_work(void *context, const char *step, uint64_t done, uint64_t total)
{
    (void)context;
    return !(strcmp(step, "work") == 0 && done == 3 && total == 4);
}

static void a_caller_that_stops_cancels_its_handler_and_frees_its_session(void **state)
{
    struct fixture *fixture = *state;
    struct wire_request request = {"work", .progress = &(struct progress){stop_at_work, NULL}};
    assert_int_equal(wire_request(fixture->client, &request, NULL), -ECANCELED);
    await_one(&fixture->cancelled);
    await_one(&fixture->released);
}

static bool see_second(void *seen, const char *step, uint64_t done, uint64_t total)
{
    (void)done, (void)total;
    *(bool *)seen |= strcmp(step, "second") == 0;
    return true;
}

static void a_new_step_is_told_however_soon_it_follows_the_last(void **state)
{
    struct fixture *fixture = *state;
    bool seen = false;
    struct wire_request request = {"steps", .progress = &(struct progress){see_second, &seen}};
    assert_int_equal(wire_request(fixture->client, &request, NULL), 0);
    assert_true(seen);
}

static void after_a_timeout_no_late_answer_is_taken_for_the_next(void **state)
{
    struct fixture *fixture = *state;
    wire_set_timeout(fixture->client, 20 * MILLISECOND_NS);
    assert_int_equal(ask(fixture, "silence", NULL), -ETIMEDOUT);
    assert_int_equal(ask(fixture, "fail", NULL), -ENOTCONN);
}

static void *stop_server(void *argument)
{
    struct fixture *fixture = argument;
    await_one(&fixture->started);
    wire_server_stop(TAKE(fixture->server));
    return NULL;
}

static void stopping_the_server_cancels_and_awaits_its_handlers(void **state)
{
    struct fixture *fixture = *state;
    pthread_t thread;
    assert_int_equal(thread_start(&thread, "stopper", stop_server, fixture), 0);
    assert_true(ask(fixture, "silence", NULL) < 0);
    thread_join(thread);
    assert_int_equal(fixture->cancelled + fixture->released, 2);
}

static void a_dead_socket_is_replaced_and_a_live_one_is_not(void **state)
{
    struct fixture *fixture = *state;
    struct wire_server *second;
    assert_int_equal(wire_serve(fixture->path, handle, fixture, &second, NULL), -EADDRINUSE);
    wire_server_stop(TAKE(fixture->server));
    int dead = wire_socket(fixture->path, true);
    assert_true(dead >= 0);
    io_close(&dead);
    assert_int_equal(wire_serve(fixture->path, handle, fixture, &fixture->server, NULL), 0);
}

static void garbage_gets_an_error_and_others_are_still_served(void **state)
{
    struct fixture *fixture = *state;
    AUTO_FD int fd = wire_socket(fixture->path, false);
    const char huge[] = "TFSW\1\1\xff\xff\xff\xff\0\0\0";
    assert_int_equal(send(fd, huge, sizeof huge, 0), sizeof huge);
    struct wire_frame frame;
    assert_int_equal(wire_frame_receive(fd, &frame, &(struct buffer){0}), 0);
    assert_int_equal(wire_integer(frame.object, "code"), -EPROTO);
    json_decref(frame.object);
    assert_int_equal(ask(fixture, "fail", NULL), -ENOSPC);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_largest_body_arrives_whole_and_a_larger_is_refused),
        TEST(an_error_keeps_its_code_and_bytes_and_the_connection),
        TEST(a_caller_that_stops_cancels_its_handler_and_frees_its_session),
        TEST(a_new_step_is_told_however_soon_it_follows_the_last),
        TEST(after_a_timeout_no_late_answer_is_taken_for_the_next),
        TEST(stopping_the_server_cancels_and_awaits_its_handlers),
        TEST(a_dead_socket_is_replaced_and_a_live_one_is_not),
        TEST(garbage_gets_an_error_and_others_are_still_served),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
