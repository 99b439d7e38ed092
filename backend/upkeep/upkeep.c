#include "backend/upkeep/upkeep.h"

#include "backend/upkeep/background.h"
#include "backend/upkeep/classes/classes.h"
#include "backend/upkeep/safety/verify.h"
#include "backend/upkeep/tasks.h"

int upkeep_start(struct volume *volume, struct upkeep **started, struct error *error)
{
    struct upkeep *upkeep = NEW(struct upkeep);
    upkeep->volume = volume;
    upkeep->pool = volume_pool(volume);
    upkeep->settings = pool_settings(upkeep->pool);
    scheduler_init(&upkeep->scheduler, volume);
    safety_init(&upkeep->safety);
    adaptive_init(&upkeep->adaptive);
    compactor_init(&upkeep->compactor, &upkeep->scheduler);
    volume_on_reclaim(volume, compact_reclaim, &upkeep->compactor);
    int result = heat_start(&upkeep->heat, &upkeep->scheduler);
    if (result < 0) {
        upkeep_stop(upkeep);
        return error_system(error, result, "cannot load the record of how files are used");
    }
    volume_on_classify(volume, classes_of_view, &upkeep->heat);
    *started = upkeep;
    return 0;
}

int upkeep_background(struct upkeep *upkeep, struct error *error)
{
    REQUIRE(!upkeep->background);
    if (pool_read_only(upkeep->pool))
        return 0;
    return background_start(upkeep, &upkeep->background, error);
}

void upkeep_stop(struct upkeep *upkeep)
{
    scheduler_stop(&upkeep->scheduler);
    if (upkeep->background)
        background_stop(upkeep->background);
    volume_on_reclaim(upkeep->volume, NULL, NULL);
    volume_on_classify(upkeep->volume, NULL, NULL);
    heat_stop(&upkeep->heat);
    compactor_destroy(&upkeep->compactor);
    adaptive_destroy(&upkeep->adaptive);
    safety_destroy(&upkeep->safety);
    scheduler_destroy(&upkeep->scheduler);
    free(upkeep);
}

void upkeep_wake(struct upkeep *upkeep)
{
    scheduler_wake(&upkeep->scheduler);
}

struct heat *upkeep_heat(struct upkeep *upkeep)
{
    return &upkeep->heat;
}

void upkeep_list_disks(struct upkeep *upkeep)
{
    verify_listings(upkeep->pool);
}

void upkeep_verify_if_quick(struct upkeep *upkeep)
{
    verify_if_quick(&upkeep->scheduler);
}
