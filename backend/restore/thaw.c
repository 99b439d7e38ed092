#include "backend/restore/thaw.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/map.h"
#include "backend/base/thread.h"
#include "backend/base/units.h"

/* Long enough for a large download over a slow line. The thawed copies are billed for as long. */
#define THAW_DAYS 7
#define POLL_FIRST_NS SECOND_NS
#define POLL_MAX_NS (5 * MINUTE_NS)
#define TICK_NS (100 * MILLISECOND_NS)

struct thaw {
    struct object_store *store;
    struct mutex lock;
    struct map packs; /* number -> struct object_info, of each that was looked at */
};

struct thaw *thaw_new(struct object_store *store)
{
    struct thaw *thaw = NEW(struct thaw);
    thaw->store = store;
    mutex_init(&thaw->lock, RANK_THAW);
    return thaw;
}

static void forget_packs(struct thaw *thaw)
{
    MAP_EACH (slot, &thaw->packs)
        free(slot->value);
    map_free(&thaw->packs);
}

void thaw_free(struct thaw *thaw)
{
    forget_packs(thaw);
    mutex_destroy(&thaw->lock);
    free(thaw);
}

/* A missing pack counts as readable: the read will report it. */
static int look_and_ask(struct thaw *thaw, uint64_t pack, struct object_info *info,
                        struct error *error)
{
    int result = object_head(thaw->store, pack_key(pack).text, info, error);
    if (result == 0 && info->state == OBJECT_ARCHIVED)
        result = object_thaw(thaw->store, pack_key(pack).text, THAW_DAYS, error);
    return result == -ENOENT ? 0 : result;
}

/* NULL if the pack has been looked at, or another thread is doing so. */
static struct object_info *claim(struct thaw *thaw, uint64_t pack)
{
    LOCKED(&thaw->lock);
    if (map_get(&thaw->packs, pack))
        return NULL;
    struct object_info *info = NEW(struct object_info);
    map_put(&thaw->packs, pack, info);
    return info;
}

int thaw_request(struct thaw *thaw, const struct blob_frames *frames, struct error *error)
{
    for (size_t i = 0; i < frames->count; i++) {
        struct object_info *kept = claim(thaw, frames->frames[i].pack);
        struct object_info info;
        if (!kept)
            continue;
        TRY(look_and_ask(thaw, frames->frames[i].pack, &info, error));
        LOCKED(&thaw->lock);
        *kept = info;
    }
    return 0;
}

bool thaw_is_pending(struct thaw *thaw, const struct blob_frames *frames)
{
    LOCKED(&thaw->lock);
    for (size_t i = 0; i < frames->count; i++) {
        const struct object_info *info = map_get(&thaw->packs, frames->frames[i].pack);
        if (info && info->state != OBJECT_READABLE)
            return true;
    }
    return false;
}

struct wait {
    const struct progress *progress;
    uint64_t done_bytes;
    uint64_t total_bytes;
    int64_t pause_ns;
};

static int wait_for_pack(struct thaw *thaw, uint64_t pack, struct wait *wait, struct error *error)
{
    for (;;) {
        struct object_info info;
        int result = look_and_ask(thaw, pack, &info, error);
        if (result == 0 && info.state == OBJECT_READABLE)
            return 0;
        /* The wait takes hours, and a spell without network should not end it. */
        if (result < 0 && result != -ENOTCONN)
            return result;
        for (int64_t slept_ns = 0; slept_ns < wait->pause_ns; slept_ns += TICK_NS) {
            if (progress_report(wait->progress, "thawing", wait->done_bytes, wait->total_bytes) < 0)
                return error_set(error, -ECANCELED, "interrupted");
            clock_sleep_ns(TICK_NS);
        }
        wait->pause_ns = MIN(2 * wait->pause_ns, POLL_MAX_NS);
    }
}

static uint64_t pending_bytes(struct thaw *thaw)
{
    uint64_t bytes = 0;
    MAP_EACH (slot, &thaw->packs) {
        const struct object_info *info = slot->value;
        bytes += info->state != OBJECT_READABLE ? info->size : 0;
    }
    return bytes;
}

char *thaw_describe(struct thaw *thaw)
{
    size_t count = 0;
    bool deep = false;
    MAP_EACH (slot, &thaw->packs) {
        const struct object_info *info = slot->value;
        count += info->state != OBJECT_READABLE;
        deep |= strcmp(info->storage_class, "DEEP_ARCHIVE") == 0;
    }
    if (count == 0)
        return NULL;
    return memory_format("waiting for %zu archived pack%s (%s) to be thawed, which takes AWS about "
                         "%d hours; you may interrupt this, and run the same command later",
                         count, count == 1 ? "" : "s", units_size(pending_bytes(thaw)).text,
                         deep ? 12 : 5);
}

int thaw_wait(struct thaw *thaw, const struct progress *progress, struct error *error)
{
    struct wait wait = {progress, 0, pending_bytes(thaw), POLL_FIRST_NS};
    MAP_EACH (slot, &thaw->packs) {
        const struct object_info *info = slot->value;
        if (info->state == OBJECT_READABLE)
            continue;
        TRY(wait_for_pack(thaw, slot->key, &wait, error));
        wait.done_bytes += info->size;
    }
    forget_packs(thaw);
    return 0;
}
