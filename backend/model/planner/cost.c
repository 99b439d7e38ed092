#include "backend/model/planner/cost.h"

#include "backend/model/live/copyset.h"

uint32_t cost_distance(const char *location, const char *other)
{
    size_t shared = copyset_shared_depth(location, other);
    return (1U << (COST_LOCATION_PARTS - MIN(shared, COST_LOCATION_PARTS))) - 1;
}

struct cost cost_monthly(enum cost_scheme scheme, const struct cost_inputs *inputs)
{
    double bytes = inputs->bytes;
    double hot = scheme == COST_PMCR ? bytes * inputs->hot_share : bytes;
    double third = hot + (bytes - hot) / inputs->compression;
    double third_price = scheme >= COST_TIERED ? inputs->tape_price : inputs->disk_price;
    double send_second = bytes * inputs->second_distance * inputs->transfer_price;
    double send_third = third * inputs->third_distance * inputs->transfer_price;
    return (struct cost){
        .stored_bytes = 2 * bytes + third,
        .storage = (bytes + hot) * inputs->ssd_price + (bytes - hot) * inputs->disk_price +
                   third * third_price,
        .updates = inputs->updated_share * (send_second + send_third),
        /* The first two copies are rebuilt from each other. */
        .recovery = inputs->failed_share * (2 * send_second + send_third),
    };
}
