#include "backend/model/live/odds.h"

#include <math.h>

#include "backend/base/random.h"

double odds_choose(double n, uint32_t k)
{
    if (n < k)
        return 0;
    double ways = 1;
    for (uint32_t i = 0; i < k; i++)
        ways = ways * (n - i) / (i + 1);
    return ways;
}

static double log_factorial(double n)
{
    int sign;
    return lgamma_r(n + 1, &sign);
}

double odds_binomial(double tries, double hits, double chance)
{
    if (hits > tries)
        return 0;
    if (chance <= 0 || chance >= 1)
        return hits == (chance <= 0 ? 0 : tries);
    return exp(log_factorial(tries) - log_factorial(hits) - log_factorial(tries - hits) +
               hits * log(chance) + (tries - hits) * log1p(-chance));
}

double odds_poisson(double mean, double count)
{
    if (mean <= 0)
        return count == 0;
    return exp(count * log(mean) - mean - log_factorial(count));
}

double odds_any(double tries, double chance)
{
    if (tries <= 0 || chance <= 0)
        return 0;
    return chance >= 1 ? 1 : -expm1(tries * log1p(-chance));
}

double odds_wait(uint64_t *state, double mean)
{
    return -mean * log1p(-random_unit(state));
}

void odds_draw(uint64_t *state, uint32_t *items, size_t total, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t other = i + random_below(state, total - i);
        uint32_t item = items[other];
        items[other] = items[i];
        items[i] = item;
    }
}
