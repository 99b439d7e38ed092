#include "backend/base/thread.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>

#include "backend/base/clock.h"

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t before;
    REQUIRE(sigfillset(&all) == 0 && pthread_sigmask(SIG_SETMASK, &all, &before) == 0);
    int result = pthread_create(thread, NULL, run, argument);
    REQUIRE(pthread_sigmask(SIG_SETMASK, &before, NULL) == 0);
    if (result == 0)
        (void)pthread_setname_np(*thread, name); /* Only a help to whoever reads `top`. */
    return -result;
}

void thread_join(pthread_t thread)
{
    REQUIRE(pthread_join(thread, NULL) == 0);
}

#ifdef TIERFS_CHECK_LOCKS

/* The mutexes that this thread holds, in the order in which it took them. */
static _Thread_local const struct mutex *held[RANK_TEST_SEAM + 1];
static _Thread_local size_t held_count;

static size_t find_held(const struct mutex *mutex)
{
    size_t at = 0;
    while (at < held_count && held[at] != mutex)
        at++;
    return at;
}

bool mutex_is_held(const struct mutex *mutex)
{
    return find_held(mutex) < held_count;
}

/* Before the wait, so that a deadlock is reported too. It prints directly: nothing may lock here.
 */
static void check_order(const struct mutex *mutex)
{
    for (size_t at = 0; at < held_count; at++) {
        if (held[at]->rank < mutex->rank)
            continue;
        (void)fprintf(stderr, "lock order: %s is taken while %s is held\n", mutex->rank_name,
                      held[at]->rank_name);
        REQUIRE(held[at]->rank < mutex->rank);
    }
}

static void note_taken(const struct mutex *mutex)
{
    REQUIRE(held_count < COUNT_OF(held));
    held[held_count++] = mutex;
}

static void note_released(const struct mutex *mutex)
{
    size_t at = find_held(mutex);
    REQUIRE(at < held_count);
    for (held_count--; at < held_count; at++)
        held[at] = held[at + 1];
}

#else

#define check_order(mutex) ((void)0)
#define note_taken(mutex) ((void)0)
#define note_released(mutex) ((void)0)

#endif

void mutex_init_named(struct mutex *mutex, enum lock_rank rank, const char *rank_name)
{
    mutex->rank_name = rank_name;
    mutex->rank = rank;
    REQUIRE(pthread_mutex_init(&mutex->system, NULL) == 0);
}

void mutex_destroy(struct mutex *mutex)
{
    REQUIRE(pthread_mutex_destroy(&mutex->system) == 0);
}

struct mutex *mutex_lock(struct mutex *mutex)
{
    check_order(mutex);
    REQUIRE(pthread_mutex_lock(&mutex->system) == 0);
    note_taken(mutex);
    return mutex;
}

bool mutex_try_lock(struct mutex *mutex)
{
    int result = pthread_mutex_trylock(&mutex->system);
    REQUIRE(result == 0 || result == EBUSY);
    if (result == 0)
        note_taken(mutex);
    return result == 0;
}

void mutex_unlock(struct mutex *mutex)
{
    note_released(mutex);
    REQUIRE(pthread_mutex_unlock(&mutex->system) == 0);
}

void condition_init(pthread_cond_t *condition)
{
    REQUIRE(pthread_cond_init(condition, NULL) == 0);
}

void condition_destroy(pthread_cond_t *condition)
{
    REQUIRE(pthread_cond_destroy(condition) == 0);
}

void condition_wait(pthread_cond_t *condition, struct mutex *mutex)
{
    REQUIRE(pthread_cond_wait(condition, &mutex->system) == 0);
}

bool condition_wait_until(pthread_cond_t *condition, struct mutex *mutex, int64_t deadline_ns)
{
    struct timespec deadline = clock_timespec(deadline_ns);
    int result = pthread_cond_clockwait(condition, &mutex->system, CLOCK_MONOTONIC, &deadline);
    REQUIRE(result == 0 || result == ETIMEDOUT);
    return result == 0;
}

void condition_signal(pthread_cond_t *condition)
{
    REQUIRE(pthread_cond_signal(condition) == 0);
}

void condition_broadcast(pthread_cond_t *condition)
{
    REQUIRE(pthread_cond_broadcast(condition) == 0);
}
