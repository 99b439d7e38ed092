/* Threads and locks. A failure of one of these calls is a bug, so it stops the process. */
#ifndef TIERFS_BASE_THREAD_H
#define TIERFS_BASE_THREAD_H

#include <pthread.h>

#include "backend/base/memory.h"

/* Starts a thread with all signals blocked. `name` has at most 15 bytes. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);
void thread_join(pthread_t thread);

void mutex_init(pthread_mutex_t *mutex);
void mutex_destroy(pthread_mutex_t *mutex);
pthread_mutex_t *mutex_lock(pthread_mutex_t *mutex);
void mutex_unlock(pthread_mutex_t *mutex);
DEFINE_AUTO(mutex_unlock)

/* Holds `mutex` to the end of the scope. */
#define LOCKED(mutex) LOCKED_AS(mutex, __COUNTER__)
#define LOCKED_AS(mutex, number) LOCKED_NAMED(mutex, number)
#define LOCKED_NAMED(mutex, number)                                                                \
    AUTO(mutex_unlock) __attribute__((unused)) pthread_mutex_t *guard_##number = mutex_lock(mutex)

void condition_init(pthread_cond_t *condition);
void condition_destroy(pthread_cond_t *condition);
void condition_wait(pthread_cond_t *condition, pthread_mutex_t *mutex);
/* `deadline_ns` is on clock_monotonic_ns(). Returns false once it has passed. */
bool condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline_ns);
void condition_signal(pthread_cond_t *condition);
void condition_broadcast(pthread_cond_t *condition);

#endif
