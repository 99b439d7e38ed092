/*
 * The directory driver, with a bound on every wait (invariant 15).
 *
 * A call into a hung filesystem cannot be interrupted. So each request runs on a thread of its
 * own, with memory of its own, and is abandoned once that thread has not run for a while. Its use
 * of the processor is the sign of life, which also covers a long listing and a low bandwidth cap.
 * An abandoned request may yet go on, so nothing else is written to that directory until it ends.
 */
#include <errno.h>
#include <string.h>
#include <sys/queue.h>

#include "backend/base/clock.h"
#include "backend/object/driver.h"

/* Long enough for a disk to spin up, and then to sync a pack behind other work. */
#define STALL_DEFAULT_NS MINUTE_NS
#define LOOKS_IN_A_STALL 8

struct watchdog {
    atomic_uint references;
    char *path;
    void *directory;
    struct traffic *traffic;
    int64_t stall_ns;
};

struct listed {
    char *key;
    struct object_info info;
};

struct request {
    struct watchdog *watchdog;
    int (*run)(struct request *request, void *directory);
    bool writes;

    char *key; /* or a prefix */
    char *after;
    char **keys;
    size_t key_count;
    uint64_t offset;
    size_t length; /* or a limit */
    bool if_absent;
    struct buffer bytes;
    struct object_info info;
    struct listed *listed;
    size_t listed_count;
    struct error error;

    /* Under `lock`. */
    int result;
    bool done;
    bool abandoned; /* so its thread frees it */
    pthread_cond_t finished;
    LIST_ENTRY(request) link;
};

/* These belong to the process, since an abandoned request outlives the store that made it. */
static struct mutex lock = MUTEX_INITIALIZER(RANK_WATCHDOG);
static LIST_HEAD(, request) abandoned = LIST_HEAD_INITIALIZER(abandoned);

static void watchdog_release(struct watchdog *watchdog)
{
    if (--watchdog->references > 0)
        return;
    directory_driver.close(watchdog->directory);
    traffic_release(watchdog->traffic);
    free(watchdog->path);
    free(watchdog);
}

static struct request *request_new(struct watchdog *watchdog,
                                   int (*run)(struct request *request, void *directory),
                                   const char *key)
{
    struct request *request = NEW(struct request);
    watchdog->references++;
    request->watchdog = watchdog;
    request->run = run;
    request->key = memory_string(key);
    condition_init(&request->finished);
    return request;
}

static void request_free(struct request *request)
{
    for (size_t i = 0; i < request->key_count; i++)
        free(request->keys[i]);
    for (size_t i = 0; i < request->listed_count; i++)
        free(request->listed[i].key);
    free(request->keys);
    free(request->listed);
    free(request->key);
    free(request->after);
    buffer_free(&request->bytes);
    condition_destroy(&request->finished);
    watchdog_release(request->watchdog);
    free(request);
}
DEFINE_AUTO(request_free)

static void *serve(void *argument)
{
    struct request *request = argument;
    int result = request->run(request, request->watchdog->directory);
    LOCKED(&lock);
    request->result = result;
    request->done = true;
    condition_signal(&request->finished);
    if (request->abandoned) {
        LIST_REMOVE(request, link);
        request_free(request);
    }
    return NULL;
}

/* A frozen filesystem can still be read. */
static bool must_wait_for_abandoned(const struct request *request)
{
    ASSERT_LOCKED(&lock);
    for (const struct request *other = LIST_FIRST(&abandoned); other;
         other = LIST_NEXT(other, link))
        if (strcmp(other->watchdog->path, request->watchdog->path) == 0 &&
            (request->writes || !other->writes))
            return true;
    return false;
}

/* The thread cannot end meanwhile, since that takes the lock. */
static bool await(struct request *request, pthread_t thread)
{
    ASSERT_LOCKED(&lock);
    struct timespec before = {0};
    for (int silent = 0; !request->done && silent < LOOKS_IN_A_STALL;) {
        int64_t look_ns = clock_monotonic_ns() + request->watchdog->stall_ns / LOOKS_IN_A_STALL;
        if (condition_wait_until(&request->finished, &lock, look_ns) || request->done)
            continue;
        clockid_t clock;
        struct timespec used;
        REQUIRE(pthread_getcpuclockid(thread, &clock) == 0 && clock_gettime(clock, &used) == 0);
        silent = used.tv_sec == before.tv_sec && used.tv_nsec == before.tv_nsec ? silent + 1 : 0;
        before = used;
    }
    return request->done;
}

static int hung(struct error *error)
{
    return error_set(error, -ENOTCONN, "the directory does not answer; is its disk hung?");
}

/* Takes `*request` away if it is abandoned. */
static int perform(struct request **request, struct error *error)
{
    pthread_t thread;
    {
        LOCKED(&lock);
        if (must_wait_for_abandoned(*request))
            return hung(error);
        int result = thread_start(&thread, "directory", serve, *request);
        if (result < 0)
            return error_system(error, result, "cannot start a thread");
        if (!await(*request, thread)) {
            REQUIRE(pthread_detach(thread) == 0);
            (*request)->abandoned = true;
            LIST_INSERT_HEAD(&abandoned, *request, link);
            *request = NULL;
            return hung(error);
        }
    }
    thread_join(thread);
    int result = (*request)->result;
    return result < 0 ? error_set(error, result, "%s", (*request)->error.message) : result;
}

static int watchdog_check(const char *location, struct error *error)
{
    return directory_driver.check(location, error);
}

static int watchdog_open(const char *location, const struct object_options *options,
                         struct traffic *traffic, void **self, struct error *error)
{
    void *directory;
    TRY(directory_driver.open(location, options, traffic, &directory, error));
    struct watchdog *watchdog = NEW(struct watchdog);
    *watchdog = (struct watchdog){.references = 1,
                                  .path = memory_string(location),
                                  .directory = directory,
                                  .traffic = traffic_hold(traffic),
                                  .stall_ns = options->stall_ns ?: STALL_DEFAULT_NS};
    *self = watchdog;
    return 0;
}

static void watchdog_close(void *self)
{
    struct watchdog *watchdog = self;
    traffic_cancel(watchdog->traffic); /* What was abandoned stops at its next step. */
    watchdog_release(watchdog);
}

static int run_prepare(struct request *request, void *directory)
{
    return directory_driver.prepare(directory, &request->error);
}

static int watchdog_prepare(void *self, struct error *error)
{
    AUTO(request_free) struct request *request = request_new(self, run_prepare, "");
    request->writes = true;
    return perform(&request, error);
}

static int run_put(struct request *request, void *directory)
{
    struct driver_write write = {.key = request->key,
                                 .data = request->bytes.data,
                                 .length = request->bytes.length,
                                 .if_absent = request->if_absent};
    return directory_driver.put(directory, &write, &request->error);
}

static int watchdog_put(void *self, const struct driver_write *write, struct error *error)
{
    AUTO(request_free) struct request *request = request_new(self, run_put, write->key);
    request->writes = true;
    request->if_absent = write->if_absent;
    buffer_put(&request->bytes, write->data, write->length);
    return perform(&request, error);
}

static int run_get(struct request *request, void *directory)
{
    return directory_driver.get(directory, request->key, request->length, &request->bytes,
                                &request->error);
}

static int watchdog_get(void *self, const char *key, size_t limit, struct buffer *contents,
                        struct error *error)
{
    AUTO(request_free) struct request *request = request_new(self, run_get, key);
    request->length = limit;
    TRY(perform(&request, error));
    buffer_put(contents, request->bytes.data, request->bytes.length);
    return 0;
}

static int run_read(struct request *request, void *directory)
{
    return directory_driver.read(directory, request->key, request->offset,
                                 buffer_extend(&request->bytes, request->length), request->length,
                                 &request->error);
}

static int watchdog_read(void *self, const char *key, uint64_t offset, void *data, size_t length,
                         struct error *error)
{
    AUTO(request_free) struct request *request = request_new(self, run_read, key);
    request->offset = offset;
    request->length = length;
    TRY(perform(&request, error));
    memcpy(data, request->bytes.data, length);
    return 0;
}

static int run_head(struct request *request, void *directory)
{
    return directory_driver.head(directory, request->key, &request->info, &request->error);
}

static int watchdog_head(void *self, const char *key, struct object_info *info, struct error *error)
{
    AUTO(request_free) struct request *request = request_new(self, run_head, key);
    TRY(perform(&request, error));
    *info = request->info;
    return 0;
}

static int note_listed(void *context, const char *key, const struct object_info *info,
                       struct error *error)
{
    (void)error;
    struct request *request = context;
    APPEND(request->listed, request->listed_count, (struct listed){memory_string(key), *info});
    return 0;
}

static int run_list(struct request *request, void *directory)
{
    return directory_driver.list(directory, request->key, request->after, note_listed, request,
                                 &request->error);
}

static int watchdog_list(void *self, const char *prefix, const char *after, object_visitor *visit,
                         void *context, struct error *error)
{
    AUTO(request_free) struct request *request = request_new(self, run_list, prefix);
    request->after = memory_string(after);
    TRY(perform(&request, error));
    for (size_t i = 0; i < request->listed_count; i++)
        TRY(visit(context, request->listed[i].key, &request->listed[i].info, error));
    return 0;
}

static int run_remove(struct request *request, void *directory)
{
    return directory_driver.remove(directory, (const char *const *)request->keys,
                                   request->key_count, &request->error);
}

static int watchdog_remove(void *self, const char *const *keys, size_t count, struct error *error)
{
    AUTO(request_free) struct request *request = request_new(self, run_remove, "");
    request->writes = true;
    for (size_t i = 0; i < count; i++)
        APPEND(request->keys, request->key_count, memory_string(keys[i]));
    return perform(&request, error);
}

static int run_reserve(struct request *request, void *directory)
{
    return directory_driver.reserve(directory, request->length, &request->error);
}

static int watchdog_reserve(void *self, uint64_t bytes, struct error *error)
{
    AUTO(request_free) struct request *request = request_new(self, run_reserve, "");
    request->writes = true;
    request->length = bytes;
    return perform(&request, error);
}

const struct driver watchdog_driver = {
    .check = watchdog_check,
    .open = watchdog_open,
    .close = watchdog_close,
    .put = watchdog_put,
    .get = watchdog_get,
    .read = watchdog_read,
    .head = watchdog_head,
    .list = watchdog_list,
    .remove = watchdog_remove,
    .prepare = watchdog_prepare,
    .reserve = watchdog_reserve,
};
