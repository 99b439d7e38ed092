#include "backend/base/thread.h"

#include <errno.h>
#include <signal.h>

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

void mutex_init(pthread_mutex_t *mutex)
{
    REQUIRE(pthread_mutex_init(mutex, NULL) == 0);
}

void mutex_destroy(pthread_mutex_t *mutex)
{
    REQUIRE(pthread_mutex_destroy(mutex) == 0);
}

pthread_mutex_t *mutex_lock(pthread_mutex_t *mutex)
{
    REQUIRE(pthread_mutex_lock(mutex) == 0);
    return mutex;
}

void mutex_unlock(pthread_mutex_t *mutex)
{
    REQUIRE(pthread_mutex_unlock(mutex) == 0);
}

void condition_init(pthread_cond_t *condition)
{
    REQUIRE(pthread_cond_init(condition, NULL) == 0);
}

void condition_destroy(pthread_cond_t *condition)
{
    REQUIRE(pthread_cond_destroy(condition) == 0);
}

void condition_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    REQUIRE(pthread_cond_wait(condition, mutex) == 0);
}

bool condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline_ns)
{
    struct timespec deadline = clock_timespec(deadline_ns);
    int result = pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &deadline);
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
