#include "fs/fuse/loop.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/log.h"
#include "backend/base/thread.h"
#include "fs/fuse/session.h"

#define THREADS_MAX 128
/* Free threads beyond these end after IDLE_MS without a request, and give their buffers back. */
#define THREADS_SPARE 3
#define IDLE_MS 1000
#define REQUEST_BUFFER_SIZE (SESSION_REQUEST_MAX + 4 * KIB)
#define POLL_NS (100 * MICROSECOND_NS)
/* After this many polls in vain, only one in POLL_RETRY_EVERY chances is taken, until one pays. */
#define POLL_MISSES_MAX 8
#define POLL_RETRY_EVERY 16

struct loop {
    struct fuse_session *fuse;
    int device;
    int ended;
    int stop;  /* an eventfd that wakes every sleeper */
    int epoll; /* where they sleep */
    bool may_poll;
    atomic_bool stopping;
    atomic_int failure;

    struct mutex lock; /* for the rest */
    bool polling;
    bool listening; /* the device is in `epoll` */
    unsigned misses;
    atomic_size_t free_threads; /* not answering a request; may be read without the lock */
    size_t thread_count;
    pthread_t threads[THREADS_MAX];
    bool has_retired;
    pthread_t retired; /* the last to end, which the next one joins */
};

static void *serve(void *argument);

static void end(struct loop *loop, int failure)
{
    if (failure)
        loop->failure = failure;
    loop->stopping = true;
    REQUIRE(eventfd_write(loop->ended, 1) == 0);
}

static int add_thread(struct loop *loop)
{
    ASSERT_LOCKED(&loop->lock);
    TRY(thread_start(&loop->threads[loop->thread_count], "fuse", serve, loop));
    loop->thread_count++;
    loop->free_threads++;
    return 0;
}

/* The next request, or one that is already waiting, will wake exactly one sleeper. */
static void listen_once(struct loop *loop)
{
    ASSERT_LOCKED(&loop->lock);
    struct epoll_event event = {.events = EPOLLIN | EPOLLONESHOT};
    int change = loop->listening ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;
    if (epoll_ctl(loop->epoll, change, loop->device, &event) < 0)
        end(loop, -errno);
    else
        loop->listening = true;
}

/* Returns the length of a request, or 0 if none is waiting. */
static size_t receive(struct loop *loop, void *buffer)
{
    if (loop->stopping)
        return 0;
    ssize_t length = read(loop->device, buffer, REQUEST_BUFFER_SIZE);
    if (length > 0)
        return length;
    /* ENOENT is a request that was interrupted while we read it. */
    if (errno != EAGAIN && errno != EINTR && errno != ENOENT)
        end(loop, errno == ENODEV ? 0 : -errno);
    return 0;
}

static size_t poll_briefly(struct loop *loop, void *buffer)
{
    int64_t deadline_ns = clock_monotonic_ns() + POLL_NS;
    size_t length;
    do
        length = receive(loop, buffer);
    while (length == 0 && !loop->stopping && clock_monotonic_ns() < deadline_ns);
    return length;
}

/* Follows every attempt to receive: leaves the watch to another thread. */
static void hand_over(struct loop *loop, bool polled, bool received)
{
    LOCKED(&loop->lock);
    if (polled) {
        loop->polling = false;
        loop->misses = received ? 0 : loop->misses + 1;
    }
    if (loop->stopping) {
        loop->free_threads -= received;
        return;
    }
    if (received && --loop->free_threads == 0 && loop->thread_count < THREADS_MAX) {
        int result = add_thread(loop);
        if (result < 0)
            log_warning("cannot start another thread for requests: %s", strerror(-result));
    }
    if (!loop->polling)
        listen_once(loop);
}

/* Polling is a waste when the caller thinks between requests, or is waiting for this very CPU. */
static bool polling_pays(struct loop *loop)
{
    ASSERT_LOCKED(&loop->lock);
    if (loop->misses < POLL_MISSES_MAX || loop->misses % POLL_RETRY_EVERY == 0)
        return loop->may_poll;
    loop->misses++;
    return false;
}

/* Follows every answer. Returns true if this thread is now the one that polls. */
static bool take_over(struct loop *loop)
{
    LOCKED(&loop->lock);
    loop->free_threads++;
    if (loop->polling || !polling_pays(loop))
        return false;
    if (loop->listening && epoll_ctl(loop->epoll, EPOLL_CTL_DEL, loop->device, NULL) < 0)
        return false;
    loop->listening = false;
    loop->polling = true;
    return true;
}

/* Returns false if this thread was one too many, and nothing came for it. */
static bool sleep_until_needed(struct loop *loop)
{
    struct epoll_event event;
    int ready =
        epoll_wait(loop->epoll, &event, 1, loop->free_threads > THREADS_SPARE ? IDLE_MS : -1);
    if (ready < 0 && errno != EINTR)
        end(loop, -errno);
    return ready != 0;
}

/* Returns true if this thread has left the loop, and must end. */
static bool retire(struct loop *loop)
{
    LOCKED(&loop->lock);
    if (loop->stopping || loop->free_threads <= THREADS_SPARE)
        return false;
    size_t own = 0;
    while (!pthread_equal(loop->threads[own], pthread_self()))
        own++;
    loop->threads[own] = loop->threads[--loop->thread_count];
    loop->free_threads--;
    /* That one never takes the lock again. */
    if (loop->has_retired)
        thread_join(loop->retired);
    loop->retired = pthread_self();
    loop->has_retired = true;
    return true;
}

static void *serve(void *argument)
{
    struct loop *loop = argument;
    void *buffer = memory_map(REQUEST_BUFFER_SIZE);
    bool polls = false;
    while (polls || !loop->stopping) {
        bool needed = polls || sleep_until_needed(loop);
        size_t length = polls ? poll_briefly(loop, buffer) : receive(loop, buffer);
        hand_over(loop, polls, length > 0);
        if (length > 0)
            fuse_session_process_buf(loop->fuse, &(struct fuse_buf){.mem = buffer, .size = length});
        else if (!needed && retire(loop))
            break;
        polls = length > 0 && take_over(loop);
    }
    memory_unmap(buffer, REQUEST_BUFFER_SIZE);
    return NULL;
}

static bool has_several_cpus(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) < 0 || CPU_COUNT(&allowed) > 1;
}

static int begin(struct loop *loop)
{
    loop->stop = eventfd(0, EFD_CLOEXEC);
    loop->epoll = epoll_create1(EPOLL_CLOEXEC);
    struct epoll_event event = {.events = EPOLLIN};
    if (loop->stop < 0 || loop->epoll < 0 || fcntl(loop->device, F_SETFL, O_NONBLOCK) < 0 ||
        epoll_ctl(loop->epoll, EPOLL_CTL_ADD, loop->stop, &event) < 0)
        return -errno;
    LOCKED(&loop->lock);
    listen_once(loop);
    TRY(loop->failure);
    return add_thread(loop);
}

int loop_start(struct loop **started, struct fuse_session *fuse, int ended, struct error *error)
{
    struct loop *loop = NEW(struct loop);
    loop->fuse = fuse;
    loop->device = fuse_session_fd(fuse);
    loop->ended = ended;
    loop->may_poll = has_several_cpus();
    mutex_init(&loop->lock, RANK_FUSE_LOOP);
    int result = begin(loop);
    if (result < 0) {
        loop_stop(loop);
        return error_system(error, result, "starting the threads for requests");
    }
    *started = loop;
    return 0;
}

int loop_failure(struct loop *loop)
{
    return loop->failure;
}

/* No thread is added or retires after this, so the count that it returns is final. */
static size_t tell_threads_to_stop(struct loop *loop)
{
    LOCKED(&loop->lock);
    loop->stopping = true;
    REQUIRE(loop->thread_count == 0 || eventfd_write(loop->stop, 1) == 0);
    return loop->thread_count;
}

void loop_stop(struct loop *loop)
{
    size_t count = tell_threads_to_stop(loop);
    for (size_t i = 0; i < count; i++)
        thread_join(loop->threads[i]);
    if (loop->has_retired)
        thread_join(loop->retired);
    io_close(&loop->epoll);
    io_close(&loop->stop);
    mutex_destroy(&loop->lock);
    free(loop);
}
