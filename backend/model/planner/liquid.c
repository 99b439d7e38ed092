#include "backend/model/planner/liquid.h"

#include <math.h>

#include "backend/model/live/odds.h"

double liquid_source_bytes(const struct liquid *liquid)
{
    return liquid->node_data * (liquid->nodes - liquid->parity);
}

double liquid_unrepaired_mttdl(const struct liquid *liquid)
{
    double time = 0;
    for (uint32_t missing = 0; missing <= liquid->parity; missing++)
        time += liquid->node_mttf / (liquid->nodes - missing);
    return time;
}

/* The cycle in which an object loses, on average, all its parity. Equation 3 turns round there. */
static double longest_cycle(const struct liquid *liquid)
{
    return -liquid->node_mttf * log1p(-(double)liquid->parity / liquid->nodes);
}

static double equation_3(const struct liquid *liquid, double cycle)
{
    double at_limit =
        odds_binomial(liquid->nodes, liquid->parity, -expm1(-cycle / liquid->node_mttf));
    return liquid->node_mttf / (liquid->nodes - liquid->parity) / at_limit;
}

double liquid_mttdl(const struct liquid *liquid, double cycle)
{
    double unrepaired = liquid_unrepaired_mttdl(liquid);
    return cycle > longest_cycle(liquid) ? unrepaired : fmax(equation_3(liquid, cycle), unrepaired);
}

double liquid_cycle_for(const struct liquid *liquid, double mttdl)
{
    double fast = 1e-100;
    double slow = longest_cycle(liquid);
    for (int step = 0; step < 64; step++) {
        double middle = sqrt(fast * slow);
        if (equation_3(liquid, middle) >= mttdl)
            fast = middle;
        else
            slow = middle;
    }
    return fast;
}
