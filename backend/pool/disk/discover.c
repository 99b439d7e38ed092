/*
 * Finding a pool's disks from one or more of them (invariant 5).
 *
 * Every label lists the paths of all members. The search goes in rounds: read the labels at the
 * paths known so far, lock the disks that are this pool's, and add the paths that their labels
 * name. A path is only a hint. A disk is whichever one its label says, so disks may swap places.
 *
 * A path that is absent, hangs or has another pool's disk is passed over, unless the user named it
 * or the disk is in use. If the disks turn out to be a copy of a pool that is still in place, the
 * paths on record are not followed, since they lead to the original.
 */
#include "backend/pool/disk/discover.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"

#define CANDIDATES_MAX (16 * POOL_DISKS_MAX)

/* A path to look at. */
struct candidate {
    char *path;
    struct probe *probe;
    bool given;
};

struct search {
    struct disk_set *disks;
    uint8_t *id;
    struct candidate *candidates;
    size_t count;
    bool has_id;
    struct error first_miss;
};

static void search_free(struct search *search)
{
    for (size_t i = 0; i < search->count; i++) {
        probe_end(search->candidates[i].probe);
        free(search->candidates[i].path);
    }
    free(search->candidates);
}

static bool is_found(const struct search *search, const char *path)
{
    for (size_t i = 0; i < search->disks->count; i++)
        if (strcmp(search->disks->all[i]->info.path, path) == 0)
            return true;
    return false;
}

static void add_candidate(struct search *search, const char *path, bool given)
{
    for (size_t i = 0; i < search->count; i++)
        if (strcmp(search->candidates[i].path, path) == 0)
            return;
    if (*path && search->count < CANDIDATES_MAX && !is_found(search, path))
        APPEND(search->candidates, search->count,
               (struct candidate){memory_string(path), NULL, given});
}

/* All at once, since each disk may have to spin up. The first label says how long to wait. */
static void look_at(struct search *search, size_t first, size_t end)
{
    struct disk_set *disks = search->disks;
    for (size_t i = first; i < end; i++)
        search->candidates[i].probe =
            probe_start(search->candidates[i].path, PROBE_LOOK, NULL, disks->timeout_ns);
    for (bool waiting = true; waiting;) {
        waiting = false;
        for (size_t i = first; i < end; i++) {
            struct probe *probe = search->candidates[i].probe;
            drive_set_timeout(probe->drive, disks->timeout_ns);
            if (!drive_io_wait_until(probe->io, clock_monotonic_ns() + 10 * MILLISECOND_NS))
                waiting = true;
            else if (search->candidates[i].given && probe_wait(probe, NULL) == 0)
                disks->timeout_ns = probe->found->label.timeout_ns;
        }
    }
}

static const char *recorded_path(const struct label *label)
{
    for (uint32_t i = 0; i < label->member_count; i++)
        if (label->members[i].disk == label->disk)
            return label->members[i].path;
    return "";
}

/* A disk that is both here and where it was has been copied, and the others there are not ours. */
static bool is_copy(struct disk_set *disks, const struct probe_result *found)
{
    const char *recorded = recorded_path(&found->label);
    if (!*recorded || strcmp(recorded, found->path) == 0)
        return false;
    AUTO(probe_end)
    struct probe *probe = probe_start(recorded, PROBE_LOOK, NULL, disks->timeout_ns);
    return probe_wait(probe, NULL) == 0 && probe->found->label.serial == found->label.serial &&
           (probe->found->device != found->device || probe->found->inode != found->inode);
}

/* If /old/a is now /new/a, then /old/b may well be /new/b. */
static void follow_move(struct search *search, const struct probe_result *found)
{
    const char *recorded = recorded_path(&found->label);
    size_t old_length = strlen(recorded);
    size_t new_length = strlen(found->path);
    while (old_length && new_length && recorded[old_length - 1] == found->path[new_length - 1]) {
        old_length--;
        new_length--;
    }
    for (; recorded[old_length] && recorded[old_length] != '/'; new_length++)
        old_length++;
    for (uint32_t i = 0; recorded[old_length] && i < found->label.member_count; i++) {
        const char *path = found->label.members[i].path;
        if (strncmp(path, recorded, old_length + 1) != 0)
            continue;
        AUTO(free)
        char *moved = memory_format("%.*s%s", (int)new_length, found->path, path + old_length);
        add_candidate(search, moved, false);
    }
}

static int take_disk(struct search *search, const char *path, struct error *error)
{
    struct disk_set *disks = search->disks;
    AUTO(probe_end)
    struct probe *probe = probe_start(path, PROBE_OPEN, disks->pool_id, disks->timeout_ns);
    int result = probe_wait(probe, &search->first_miss);
    if (result == -EBUSY)
        return error_set(error, result, "%s", search->first_miss.message);
    if (result == 0) {
        const struct label *label = &probe->found->label;
        LOCKED(disks->lock);
        disks_attach(disks, disks_append(disks, label->disk, label->serial), probe);
    }
    return 0;
}

static int consider(struct search *search, struct candidate candidate, struct error *error)
{
    struct disk_set *disks = search->disks;
    struct error miss;
    int result = probe_wait(candidate.probe, &miss);
    if (result == -EPROTONOSUPPORT)
        return error_set(error, result, "%s", miss.message);
    if (result < 0) {
        if (!search->first_miss.code)
            search->first_miss = miss;
        return 0;
    }
    const struct probe_result *found = candidate.probe->found;
    if (!search->has_id)
        memcpy(search->id, found->label.pool, POOL_ID_BYTES);
    search->has_id = true;
    if (memcmp(disks->pool_id, found->label.pool, POOL_ID_BYTES) != 0)
        return candidate.given ? error_set(error, -EXDEV,
                                           "%s belongs to another pool than the disks "
                                           "named before it",
                                           candidate.path)
                               : 0;
    mutex_lock(disks->lock);
    const struct disk *twin = disks_find_labelled(disks, found->label.disk, found->label.serial);
    mutex_unlock(disks->lock);
    if (!twin) {
        disks->copied |= candidate.given && is_copy(disks, found);
        return take_disk(search, candidate.path, error);
    }
    if (candidate.given &&
        (twin->info.device != found->device || twin->folder_inode != found->inode))
        return error_set(error, -EINVAL, "%s and %s are copies of one disk: name only one of them",
                         twin->info.path, candidate.path);
    return 0;
}

static void follow_label(struct search *search, struct probe *probe)
{
    if (probe_wait(probe, NULL) < 0 || !is_found(search, probe->found->path))
        return;
    const struct label *label = &probe->found->label;
    follow_move(search, probe->found);
    for (uint32_t i = 0; !search->disks->copied && i < label->member_count; i++)
        add_candidate(search, label->members[i].path, false);
}

int discover_disks(struct disk_set *disks, const char *const *paths, size_t path_count,
                   uint8_t id[POOL_ID_BYTES], struct error *error)
{
    __attribute__((cleanup(search_free))) struct search search = {.disks = disks, .id = id};
    for (size_t i = 0; i < path_count; i++)
        add_candidate(&search, paths[i], true);
    for (size_t first = 0, end; first < search.count; first = end) {
        end = search.count;
        look_at(&search, first, end);
        for (size_t i = first; i < end; i++)
            TRY(consider(&search, search.candidates[i], error));
        for (size_t i = first; i < end; i++) {
            follow_label(&search, search.candidates[i].probe);
            probe_end(TAKE(search.candidates[i].probe));
        }
    }
    if (disks->count > 0)
        return 0;
    if (!search.first_miss.code)
        return error_set(error, -EINVAL, "no disk was given");
    return error_set(error, search.first_miss.code, "%s", search.first_miss.message);
}
