#include "backend/upkeep/safety/safety.h"

void safety_init(struct safety *safety)
{
    *safety = (struct safety){0};
    mutex_init(&safety->lock, RANK_SAFETY);
}

void safety_destroy(struct safety *safety)
{
    safety_forget_backoffs(safety);
    mutex_destroy(&safety->lock);
}

void safety_forget_backoffs(struct safety *safety)
{
    MAP_EACH (slot, &safety->backoffs)
        free(slot->value);
    map_free(&safety->backoffs);
}

struct error safety_repair_error(struct safety *safety)
{
    LOCKED(&safety->lock);
    return safety->repair_error;
}
