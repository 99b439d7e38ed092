/* Threads and locks. A failure of one of these calls is a bug, so it stops the process. */
#ifndef TIERFS_BASE_THREAD_H
#define TIERFS_BASE_THREAD_H

#include <pthread.h>

#include "backend/base/lock_order.h"
#include "backend/base/memory.h"

/* Starts a thread with all signals blocked. `name` has at most 15 bytes. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);
void thread_join(pthread_t thread);

struct mutex {
    pthread_mutex_t system;
    enum lock_rank rank;
    const char *rank_name;
};

/* clang-format off */
#define MUTEX_INITIALIZER(rank) {PTHREAD_MUTEX_INITIALIZER, rank, #rank}
/* clang-format on */

#define mutex_init(mutex, rank) mutex_init_named(mutex, rank, #rank)
void mutex_init_named(struct mutex *mutex, enum lock_rank rank, const char *rank_name);
void mutex_destroy(struct mutex *mutex);
struct mutex *mutex_lock(struct mutex *mutex);
/* Returns false at once if another thread has it. */
bool mutex_try_lock(struct mutex *mutex);
void mutex_unlock(struct mutex *mutex);
DEFINE_AUTO(mutex_unlock)

/* Holds `mutex` to the end of the scope. */
#define LOCKED(mutex) LOCKED_AS(mutex, __COUNTER__)
#define LOCKED_AS(mutex, number) LOCKED_NAMED(mutex, number)
#define LOCKED_NAMED(lock, number)                                                                 \
    AUTO(mutex_unlock) __attribute__((unused)) struct mutex *guard_##number = mutex_lock(lock)

/* Test builds stop the process unless this thread holds `mutex`, or unless it does not. */
#ifdef TIERFS_CHECK_LOCKS
bool mutex_is_held(const struct mutex *mutex);
#define ASSERT_LOCKED(mutex) REQUIRE(mutex_is_held(mutex))
#define ASSERT_UNLOCKED(mutex) REQUIRE(!mutex_is_held(mutex))
#else
#define ASSERT_LOCKED(mutex) ((void)(mutex))
#define ASSERT_UNLOCKED(mutex) ((void)(mutex))
#endif

void condition_init(pthread_cond_t *condition);
void condition_destroy(pthread_cond_t *condition);
void condition_wait(pthread_cond_t *condition, struct mutex *mutex);
/* `deadline_ns` is on clock_monotonic_ns(). Returns false once it has passed. */
bool condition_wait_until(pthread_cond_t *condition, struct mutex *mutex, int64_t deadline_ns);
void condition_signal(pthread_cond_t *condition);
void condition_broadcast(pthread_cond_t *condition);

#endif
