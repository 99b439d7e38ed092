/*
 * Adding, failing, removing and replacing disks. These commands move no data themselves. Each
 * changes a disk's role and commits that; the role then tells repair what to do. So a command that
 * is interrupted, or a crash, leaves work that the background finishes.
 *
 * - Failing a disk makes its shards count as lost, with no `repair.delay`.
 * - Removing one first checks by a dry run that its data would fit elsewhere, then sets it to
 *   drain, runs repair, and drops it. It is dropped with live data on it only by --force.
 * - Replacing one adds the new disk and removes the old one onto it.
 */
#include "backend/upkeep/disks.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/text.h"
#include "backend/base/units.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/walk.h"
#include "backend/upkeep/space/balance.h"
#include "backend/upkeep/tasks.h"

#define LIMIT_LEAST (16 * MIB)

static size_t count_at(const struct disk_list *disk_list, const char *path, uint32_t *id)
{
    size_t matches = 0;
    for (size_t i = 0; i < disk_list->count; i++) {
        if (strcmp(disk_list->disks[i].path, path) == 0) {
            *id = disk_list->disks[i].id;
            matches++;
        }
    }
    return matches;
}

int upkeep_find_disk(struct pool *pool, const char *name, uint32_t *id, struct error *error)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    uint64_t number = 0;
    if (units_parse_count(name, 1, UINT32_MAX, &number, NULL) == 0 &&
        disk_list_find(&disk_list, (uint32_t)number)) {
        *id = (uint32_t)number;
        return 0;
    }
    /* The path is not resolved unless it has to be, as that would wait on a disk that hangs. */
    AUTO(free) char *path = memory_string(name);
    for (size_t length = strlen(path); length > 1 && path[length - 1] == '/'; length--)
        path[length - 1] = '\0';
    size_t matches = count_at(&disk_list, path, id);
    AUTO(free) char *resolved = matches == 0 && path[0] == '/' ? realpath(path, NULL) : NULL;
    if (resolved)
        matches = count_at(&disk_list, resolved, id);
    if (matches == 0)
        return error_set(error, -ENOENT, "%s is not a disk of this pool; see `tierfs disk list`",
                         name);
    if (matches > 1)
        return error_set(error, -EINVAL,
                         "%zu disks were last seen at %s; give the number from `tierfs disk list`",
                         matches, name);
    return 0;
}

static int get_disk(struct pool *pool, uint32_t id, struct disk_info *disk, struct error *error)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    const struct disk_info *found = disk_list_find(&disk_list, id);
    if (!found)
        return error_set(error, -ENOENT, "disk %u has left the pool", id);
    *disk = *found;
    return 0;
}

static int apply_changes(const struct disk_changes *changes, struct disk_traits *traits,
                         struct error *error)
{
    if (changes->medium && strcmp(changes->medium, "ssd") != 0 &&
        strcmp(changes->medium, "hdd") != 0)
        return error_set(error, -EINVAL, "the medium is ssd or hdd, not '%s'", changes->medium);
    if (changes->medium)
        traits->medium = strcmp(changes->medium, "ssd") == 0 ? DISK_SSD : DISK_HDD;

    if (changes->location) {
        AUTO(free) char *printable = text_printable(changes->location);
        if (strlen(changes->location) > DISK_LOCATION_MAX ||
            strcmp(printable, changes->location) != 0)
            return error_set(error, -EINVAL, "a location is at most %d bytes of printable text",
                             DISK_LOCATION_MAX);
        snprintf(traits->location, sizeof traits->location, "%s", changes->location);
    }
    if (changes->limit && strcmp(changes->limit, "off") == 0) {
        traits->limit_bytes = 0;
    } else if (changes->limit) {
        TRY(units_parse_size(changes->limit, &traits->limit_bytes, error));
        if (traits->limit_bytes < LIMIT_LEAST)
            return error_set(error, -EINVAL, "a limit is at least %s, or off",
                             units_size(LIMIT_LEAST).text);
    }
    if (changes->state && strcmp(changes->state, "active") != 0)
        return error_set(error, -EINVAL, "the only state that can be set is active, not '%s'",
                         changes->state);
    if (changes->state)
        traits->role = DISK_ACTIVE;
    return facts_check(&changes->facts, error);
}

static int change_traits(struct upkeep *upkeep, uint32_t id, const struct disk_traits *traits,
                         struct error *error)
{
    TRY(pool_set_traits(upkeep->pool, id, traits, error));
    int result = balance_request(upkeep->volume);
    if (result < 0)
        return error_system(error, result, "cannot record the change to disk %u", id);
    TRY(volume_commit(upkeep->volume, error));
    upkeep_wake(upkeep);
    return 0;
}

int upkeep_set_disk(struct upkeep *upkeep, uint32_t id, const struct disk_changes *changes,
                    struct error *error)
{
    struct disk_info disk;
    TRY(get_disk(upkeep->pool, id, &disk, error));
    TRY(apply_changes(changes, &disk.traits, error));
    TRY(pool_set_traits(upkeep->pool, id, &disk.traits, error));
    TRY(facts_describe(upkeep->volume, id, &changes->facts, error));
    TRY(get_disk(upkeep->pool, id, &disk, error)); /* it may have begun to drain */
    return change_traits(upkeep, id, &disk.traits, error);
}

/* Finds the missing member that is now at `path`, if there is one. */
static bool take_back(struct upkeep *upkeep, const char *path, uint32_t *id)
{
    uint8_t pool[POOL_ID_BYTES];
    if (pool_identify(path, pool, NULL) < 0 ||
        memcmp(pool, pool_id(upkeep->pool), sizeof pool) != 0)
        return false;
    AUTO_DISK_LIST struct disk_list before = disk_list_take(upkeep->pool);
    scheduler_probe_disks(&upkeep->scheduler, path);
    AUTO_DISK_LIST struct disk_list after = disk_list_take(upkeep->pool);
    if (upkeep_find_disk(upkeep->pool, path, id, NULL) < 0)
        return false;
    const struct disk_info *was = disk_list_find(&before, *id);
    const struct disk_info *is = disk_list_find(&after, *id);
    return was && is && !was->online && is->online;
}

int upkeep_add_disk(struct upkeep *upkeep, const char *path, const struct disk_changes *changes,
                    uint32_t *id, struct error *error)
{
    TRY(apply_changes(changes, &(struct disk_traits){0}, error));
    if (!take_back(upkeep, path, id))
        TRY(pool_add_disk(upkeep->pool, path, id, error));
    return upkeep_set_disk(upkeep, *id, changes, error);
}

int upkeep_fail_disk(struct upkeep *upkeep, uint32_t id, struct error *error)
{
    struct disk_info disk;
    TRY(get_disk(upkeep->pool, id, &disk, error));
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(upkeep->pool);
    if (disk_list.usable == (size_t)disk_usable(&disk))
        return error_set(error, -EINVAL,
                         "without disk %u (%s) no disk would be left; add one first", id,
                         disk.path);
    disk.traits.role = DISK_FAILED;
    return change_traits(upkeep, id, &disk.traits, error);
}

/* A dry run of draining: each of its shards goes to the roomiest disk that its stripe is not on. */
static int check_fit(struct upkeep *upkeep, const struct disk_info *disk, struct error *error)
{
    struct pool_space space;
    pool_space(upkeep->pool, &space);
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(upkeep->pool);
    size_t others = disk_list.usable - disk_usable(disk_list_find(&disk_list, disk->id));
    size_t width = (size_t)settings_integer(upkeep->settings, "copies");
    uint64_t short_bytes = 0;
    AUTO(walk_end) struct walk *walk = walk_begin(upkeep->pool);
    while (walk_next(walk)) {
        if (!stripe_uses(&walk->stripe, disk->id))
            continue;
        uint32_t taken[STRIPE_SHARDS_MAX];
        stripe_disks(&walk->stripe, taken);
        uint64_t bytes = stripe_shard_bytes(&walk->stripe);
        struct disk_info *target = disk_list_roomiest(&disk_list, taken, walk->stripe.n, bytes);
        if (target)
            target->free_bytes -= bytes;
        else
            short_bytes += bytes;
        width = MAX(width, walk->stripe.n);
    }
    if (others < width)
        return error_set(error, -ENOSPC,
                         "the data needs %zu disks, and without disk %u (%s) there would be %zu; "
                         "use `tierfs disk replace`",
                         width, disk->id, disk->path, others);
    if (short_bytes > 0)
        return error_set(error, -ENOSPC,
                         "%s of the data on disk %u (%s) would not fit on the others; %s",
                         units_size(short_bytes).text, disk->id, disk->path,
                         space.dead_bytes > short_bytes ? "`tierfs upkeep` may free enough"
                                                        : "add a disk or delete files first");
    return 0;
}

static uint64_t live_bytes_on(struct pool *pool, uint32_t id)
{
    uint64_t bytes = 0;
    struct contents contents;
    AUTO(walk_end) struct walk *walk = walk_begin(pool);
    while (walk_next(walk)) {
        if (!stripe_uses(&walk->stripe, id))
            continue;
        stripe_contents(pool, &walk->stripe, &contents);
        bytes += contents.live_bytes;
    }
    return bytes;
}

/* Drops the disk if draining has not already. */
static int finish_removal(struct upkeep *upkeep, uint32_t id, bool force, struct error *error)
{
    struct disk_info disk;
    if (get_disk(upkeep->pool, id, &disk, NULL) < 0)
        return 0;
    uint64_t left_bytes = live_bytes_on(upkeep->pool, id);
    if (disk.traits.role == DISK_ACTIVE)
        return error_set(error, -ECANCELED, "the removal of disk %u was taken back", id);
    if (left_bytes > 0 && !force) {
        struct error cause = safety_repair_error(&upkeep->safety);
        return error_set(error, -EBUSY, "disk %u (%s) stays, as %s on it could not be moved: %s%s",
                         id, disk.path, units_size(left_bytes).text, cause.message,
                         disk.online ? "" : "; --force gives that data up");
    }
    TRY(pool_forget_disk(upkeep->pool, id, true, error));
    TRY(volume_commit(upkeep->volume, error));
    upkeep_wake(upkeep);
    return 0;
}

static int remove_disk(struct upkeep *upkeep, struct job *job, uint32_t id, bool force,
                       struct error *error)
{
    struct disk_info disk;
    TRY(get_disk(upkeep->pool, id, &disk, error));
    if (force && disk.online && disk.traits.role != DISK_FAILED)
        return error_set(error, -EINVAL,
                         "--force is for a missing or failed disk, and disk %u (%s) "
                         "is online",
                         id, disk.path);
    if (!force)
        TRY(check_fit(upkeep, &disk, error));
    if (disk.traits.role == DISK_ACTIVE)
        disk.traits.role = DISK_DRAINING;
    TRY(change_traits(upkeep, id, &disk.traits, error));
    job->leaving = id;
    TRY(tasks_perform(upkeep, job, tasks_drain, error));
    return finish_removal(upkeep, id, force, error);
}

int upkeep_remove_disk(struct upkeep *upkeep, uint32_t id, bool force,
                       const struct progress *progress, struct error *error)
{
    AUTO_JOB struct job job = {.scheduler = &upkeep->scheduler,
                               .kind = JOB_COMMAND,
                               .progress = progress,
                               .honours_delay = true};
    job_begin(&job);
    scheduler_probe_disks(&upkeep->scheduler, NULL);
    TRY(volume_settle(upkeep->volume, false, error));
    return remove_disk(upkeep, &job, id, force, error);
}

static int replace_disk(struct upkeep *upkeep, struct job *job, uint32_t id, const char *path,
                        struct disk_changes changes, struct error *error)
{
    struct disk_info old;
    TRY(get_disk(upkeep->pool, id, &old, error));
    if (!changes.location)
        changes.location = old.traits.location;
    uint32_t added = 0;
    TRY(upkeep_add_disk(upkeep, path, &changes, &added, error));
    if (added == id)
        return error_set(error, -EINVAL, "%s is disk %u itself, which is now back", path, id);

    /* Only a member's room is known, so one that proves too small has to leave again. */
    int result = check_fit(upkeep, &old, error);
    if (result < 0 && remove_disk(upkeep, job, added, false, NULL) == 0)
        return error_wrap(error, result, "%s is too small", path);
    job->successor = added;
    if (result == 0)
        result = remove_disk(upkeep, job, id, false, error);
    return result < 0 ? error_wrap(error, result, "%s was added as disk %u", path, added) : 0;
}

int upkeep_replace_disk(struct upkeep *upkeep, uint32_t id, const char *path,
                        const struct disk_changes *changes, const struct progress *progress,
                        struct error *error)
{
    AUTO_JOB struct job job = {.scheduler = &upkeep->scheduler,
                               .kind = JOB_COMMAND,
                               .progress = progress,
                               .honours_delay = true};
    job_begin(&job);
    scheduler_probe_disks(&upkeep->scheduler, NULL);
    /* The new disk may be what the pool is waiting for. */
    if (volume_commit_state(upkeep->volume, NULL) != COMMIT_WAITING_FOR_DISK)
        TRY(volume_settle(upkeep->volume, false, error));
    /* Levelling would take the room on the new disk that the old one's data needs. */
    scheduler_hold(&upkeep->scheduler, true);
    int result = replace_disk(upkeep, &job, id, path, *changes, error);
    scheduler_hold(&upkeep->scheduler, false);
    return result;
}
