#include "backend/upkeep/safety/exposure.h"

struct exposure exposure_take(struct pool *pool)
{
    struct exposure exposure = {0};
    uint32_t copies = (uint32_t)settings_integer(pool_settings(pool), "copies");
    struct contents contents;
    AUTO(walk_end) struct walk *walk = walk_begin(pool);
    while (walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        bool whole = stripe->available == stripe->n && stripe->n >= copies;
        if (whole && !stripe->unverified)
            continue;
        stripe_contents(pool, stripe, &contents);
        if (whole)
            exposure.unverified_bytes += contents.live_bytes;
        else if (stripe->available >= stripe->k)
            exposure.degraded_bytes += contents.live_bytes;
        else
            exposure.lost_bytes += contents.live_bytes;
    }
    return exposure;
}
