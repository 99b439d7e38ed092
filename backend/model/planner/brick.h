/* Lian, Chen and Zhang's mean time to data loss under bounded repair bandwidth. */
#ifndef TIERFS_MODEL_PLANNER_BRICK_H
#define TIERFS_MODEL_PLANNER_BRICK_H

#include "backend/base/memory.h"

enum brick_placement {
    BRICK_SEQUENTIAL,
    BRICK_RANDOM,
    BRICK_STRIPE,
    BRICK_PLACEMENT_COUNT,
};

#define BRICK_STRIPES_MAX 1000000

/* In seconds, bytes and bytes a second. */
struct brick {
    enum brick_placement placement;
    uint32_t nodes;
    uint32_t replicas; /* fewer than `nodes` */
    double node_mttf;
    double node_data;
    double node_bandwidth;
    double backbone;
    double detection;
    double correlation; /* the share of time in which nothing fails; from 0 to under 1 */
    double object_size; /* for BRICK_RANDOM */
    uint32_t stripes;   /* on each brick, for BRICK_STRIPE */
    double busiest;     /* the stripes that the busiest brick repairs; 0 for brick_busiest() */
};

double brick_mttdl(const struct brick *brick);

/* How many different sets of bricks hold data. */
double brick_copysets(const struct brick *brick);
/* The time to repair one brick when no other is down. */
double brick_repair_time(const struct brick *brick);

/* The mean of the most stripes that one brick gets when a failed brick's are dealt at random. */
double brick_busiest_mean(uint32_t nodes, uint32_t stripes);
/* That mean, rounded up: a brick repairs whole stripes. */
double brick_busiest(uint32_t nodes, uint32_t stripes);

/* The paper's rule: just enough stripes to fill the backbone. */
uint32_t brick_guideline_stripes(const struct brick *brick);
/* By search, to within about 5%. */
uint32_t brick_best_stripes(const struct brick *brick);

#endif
