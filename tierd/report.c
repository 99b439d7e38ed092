#include "tierd/report.h"

#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/text.h"

struct object_counters report_counters(const struct daemon *daemon)
{
    struct object_counters sum = daemon->earlier;
    if (!daemon->publisher)
        return sum;

    struct object_counters now = object_counters(daemon->publisher->store);
    sum.puts += now.puts;
    sum.gets += now.gets;
    sum.heads += now.heads;
    sum.lists += now.lists;
    sum.deletes += now.deletes;
    sum.retries += now.retries;
    sum.sent_bytes += now.sent_bytes;
    sum.received_bytes += now.received_bytes;
    return sum;
}

static void put_requests(json_t *status, struct object_counters counters)
{
    json_t *requests = json_object();

    wire_put(status, "requests", requests);
    wire_put_integer(requests, "puts", counters.puts);
    wire_put_integer(requests, "gets", counters.gets);
    wire_put_integer(requests, "heads", counters.heads);
    wire_put_integer(requests, "lists", counters.lists);
    wire_put_integer(requests, "deletes", counters.deletes);
    wire_put_integer(requests, "retries", counters.retries);
    wire_put_integer(requests, "sent_bytes", counters.sent_bytes);
    wire_put_integer(requests, "received_bytes", counters.received_bytes);
}

static void put_generation(json_t *status, const struct commit *commit)
{
    uint64_t stored_bytes = commit->pack_bytes;

    for (size_t i = 0; i < commit->run_count; i++)
        stored_bytes += commit->runs[i].bytes;
    wire_put_integer(status, "generation", commit->generation);
    wire_put_integer(status, "generation_time_ns", commit->time_ns);
    wire_put_integer(status, "stored_bytes", stored_bytes);
    wire_put_integer(status, "missing_bytes", commit->missing_bytes);

    json_t *savings = json_object();
    wire_put(status, "savings", savings);
    wire_put_integer(savings, "offered_bytes", commit->savings.offered_bytes);
    wire_put_integer(savings, "deduplicated_bytes", commit->savings.deduplicated_bytes);
    wire_put_integer(savings, "delta_bytes", commit->savings.delta_bytes);
    wire_put_integer(savings, "similar_bytes", commit->savings.similar_bytes);
    wire_put_integer(savings, "compressed_bytes", commit->savings.compressed_bytes);
}

static const char *state_of(const struct daemon *daemon)
{
    if (daemon->fenced)
        return "fenced";
    if (daemon->push_error.code < 0)
        return "failing";
    return daemon->activity ? daemon->activity : "idle";
}

static json_t *message_of(const struct error *error)
{
    return text_json(error->code < 0 ? error->message : NULL);
}

void report_send(struct daemon *daemon)
{
    json_t *status = json_object();

    wire_put(status, "state", json_string(state_of(daemon)));
    put_generation(status, &daemon->newest);
    wire_put_integer(status, "lost_blobs", daemon->lost_blobs);
    wire_put_integer(status, "unreadable_generations", daemon->unreadable_generations);
    /* Once its owner has pruned it, what is left to do is to try again. */
    wire_put(status, "full",
             json_boolean(prune_is_full(daemon->push_error.code) && !daemon->pruned_since_push));
    wire_put(status, "last_error", message_of(&daemon->push_error));
    wire_put_integer(status, "last_error_time_ns",
                     daemon->push_error.code ? daemon->push_error_ns : 0);
    wire_put(status, "prune_error", message_of(&daemon->prune_error));
    LOCKED(&daemon->reporting);
    put_requests(status, report_counters(daemon));
    json_decref(daemon->report);
    daemon->report = json_deep_copy(status);
    daemon->reported_ns = clock_monotonic_ns();
    (void)rpc_report(daemon->connections[DAEMON_WORK], status,
                     NULL); /* Only a pool that is gone. */
}

/* False if tierd stops first. */
static bool wait_a_second(struct daemon *daemon)
{
    int64_t deadline_ns = clock_monotonic_ns() + SECOND_NS;

    LOCKED(&daemon->lock);
    while (!daemon->stopping && condition_wait_until(&daemon->changed, &daemon->lock, deadline_ns))
        continue;
    return !daemon->stopping;
}

/* The thread whose turn it is reports between steps, and one step can be an upload of hours. */
void *report_follow_counters(void *argument)
{
    struct daemon *daemon = argument;
    struct object_counters sent = {0};

    while (wait_a_second(daemon)) {
        LOCKED(&daemon->reporting);
        mutex_lock(&daemon->lock);
        struct object_counters now = report_counters(daemon);
        mutex_unlock(&daemon->lock);
        if (memcmp(&now, &sent, sizeof now) == 0)
            continue;
        sent = now;
        json_t *status = json_deep_copy(daemon->report);
        put_requests(status, now);
        (void)rpc_report(daemon->connections[DAEMON_COUNTERS], status, NULL); /* As above. */
    }
    return NULL;
}
