/* What all requests to one store share: cancellation, the bandwidth cap and the counters. */
#ifndef TIERFS_OBJECT_TRAFFIC_H
#define TIERFS_OBJECT_TRAFFIC_H

#include <stdatomic.h>

#include "backend/base/thread.h"
#include "backend/object/object.h"

enum traffic_direction {
    TRAFFIC_UP,
    TRAFFIC_DOWN,
};

struct traffic {
    atomic_uint references;
    int cancel_fd; /* readable once cancelled */
    atomic_bool cancelled;
    struct mutex lock;
    pthread_cond_t changed;
    uint64_t bytes_per_second;
    int64_t busy_until_ns[2]; /* when the bytes admitted so far will have been paid for */
    struct object_counters counters;
};

int traffic_new(struct traffic **traffic, struct error *error);
struct traffic *traffic_hold(struct traffic *traffic);
void traffic_release(struct traffic *traffic);

void traffic_cancel(struct traffic *traffic);
void traffic_set_rate(struct traffic *traffic, uint64_t bytes_per_second);

/* Returns 0, or -ECANCELED as soon as the store is cancelled. */
int traffic_pause(struct traffic *traffic, int64_t duration_ns);
/* How many of `wanted` bytes to move in one step, so that a capped transfer flows evenly. */
size_t traffic_step(struct traffic *traffic, size_t wanted);
/* Counts the bytes, and waits until the cap allows them. Returns 0 or -ECANCELED. */
int traffic_admit(struct traffic *traffic, enum traffic_direction direction, size_t length);
/* Adds one to `counter`, which is a field of traffic->counters. */
void traffic_count(struct traffic *traffic, uint64_t *counter);

#endif
