/* Counting and chance for the durability models, accurate for tiny odds and millions of nodes. */
#ifndef TIERFS_MODEL_LIVE_ODDS_H
#define TIERFS_MODEL_LIVE_ODDS_H

#include "backend/base/memory.h"

/* The ways to pick `k` of `n`; 0 if n < k. For small `k`: the cost is linear in it. */
double odds_choose(double n, uint32_t k);

/* The chance of exactly `hits` in `tries`, each with `chance`. */
double odds_binomial(double tries, double hits, double chance);
/* The chance of exactly `count` events where `mean` are expected. */
double odds_poisson(double mean, double count);
/* The chance of at least one hit. */
double odds_any(double tries, double chance);

/* A waiting time with this mean, from the generator of random.h. */
double odds_wait(uint64_t *state, double mean);
/* Moves a random `count` of the `total` items to the front. */
void odds_draw(uint64_t *state, uint32_t *items, size_t total, size_t count);

#endif
