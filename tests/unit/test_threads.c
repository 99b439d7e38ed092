#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/thread.h"
#include "backend/base/workers.h"

static struct mutex volume = MUTEX_INITIALIZER(RANK_VOLUME);
static struct mutex pool = MUTEX_INITIALIZER(RANK_POOL);
static struct mutex other_pool = MUTEX_INITIALIZER(RANK_POOL);

/* Whether a process is stopped for taking these two, and then asserting that it holds `needed`. */
static bool is_stopped(struct mutex *first, struct mutex *second, struct mutex *needed)
{
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        mutex_lock(first);
        mutex_lock(second);
        ASSERT_LOCKED(needed);
        _exit(0);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    return WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT;
}

static void only_locks_that_are_taken_in_order_and_held_pass(void **state)
{
    (void)state;
    assert_false(is_stopped(&volume, &pool, &volume));
    assert_true(is_stopped(&pool, &volume, &volume));
    assert_true(is_stopped(&pool, &other_pool, &pool));
    assert_true(is_stopped(&volume, &pool, &other_pool));
}

#define ITEMS 1000

static int count_item(void *context, size_t index, struct error *error)
{
    (void)error;
    atomic_int *counts = context;
    counts[index]++;
    return 0;
}

static void each_item_is_given_to_one_worker(void **state)
{
    (void)state;
    static atomic_int counts[ITEMS];
    assert_int_equal(workers_for_each("test", 8, ITEMS, count_item, counts, NULL), 0);
    assert_int_equal(workers_for_each("test", 8, 0, count_item, counts, NULL), 0);
    for (size_t i = 0; i < ITEMS; i++)
        assert_int_equal(counts[i], 1);
}

struct shared {
    atomic_int failures_left;
    atomic_int cancels;
};

static int fail_or_wait(struct workers *workers, void *context, struct error *error)
{
    struct shared *shared = context;
    if (shared->failures_left-- > 0)
        return error_set(error, -ENOSPC, "the cause");
    while (workers_check(workers) == 0)
        clock_sleep_ns(MILLISECOND_NS);
    return error_set(error, -ECANCELED, "a consequence");
}

static void count_cancel(void *context)
{
    ((struct shared *)context)->cancels++;
}

static bool say_stop(void *context, const char *step, uint64_t done_bytes, uint64_t total_bytes)
{
    (void)context, (void)step, (void)done_bytes, (void)total_bytes;
    return false;
}

static void the_first_failure_or_an_interruption_stops_every_worker(void **state)
{
    (void)state;
    struct shared shared = {.failures_left = 1};
    struct workers_task task = {.name = "test",
                                .threads = 4,
                                .work = fail_or_wait,
                                .context = &shared,
                                .cancel = count_cancel};
    struct error error;
    assert_int_equal(workers_run(&task, &error), -ENOSPC);
    assert_string_equal(error.message, "the cause");
    assert_int_equal(shared.cancels, 1);

    task.progress = &(struct progress){.report = say_stop};
    task.step = "waiting";
    assert_int_equal(workers_run(&task, &error), -ECANCELED);
    assert_string_equal(error.message, "interrupted");
    assert_int_equal(shared.cancels, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_locks_that_are_taken_in_order_and_held_pass),
        cmocka_unit_test(each_item_is_given_to_one_worker),
        cmocka_unit_test(the_first_failure_or_an_interruption_stops_every_worker),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
