#include "backend/pool/disk/discover.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/pool/disk/disks.h"

#define LEADS_MAX (16 * POOL_DISKS_MAX)

/* A path to look at. */
struct lead {
    char *path;
    struct visit *visit;
    bool given;
};

struct search {
    struct pool *pool;
    struct lead *leads;
    size_t count;
    bool has_id;
    struct error first_miss;
};

static void search_free(struct search *search)
{
    for (size_t i = 0; i < search->count; i++) {
        visit_end(search->leads[i].visit);
        free(search->leads[i].path);
    }
    free(search->leads);
}

static bool is_found(const struct search *search, const char *path)
{
    for (size_t i = 0; i < search->pool->disk_count; i++)
        if (strcmp(search->pool->disks[i]->info.path, path) == 0)
            return true;
    return false;
}

static void add_lead(struct search *search, const char *path, bool given)
{
    for (size_t i = 0; i < search->count; i++)
        if (strcmp(search->leads[i].path, path) == 0)
            return;
    if (*path && search->count < LEADS_MAX && !is_found(search, path))
        APPEND(search->leads, search->count, (struct lead){memory_string(path), NULL, given});
}

/* All at once, since each disk may have to spin up. The first label says how long to wait. */
static void look_at(struct search *search, size_t first, size_t end)
{
    struct pool *pool = search->pool;
    for (size_t i = first; i < end; i++)
        search->leads[i].visit =
            visit_start(search->leads[i].path, VISIT_LOOK, NULL, pool->timeout_ns);
    for (bool waiting = true; waiting;) {
        waiting = false;
        for (size_t i = first; i < end; i++) {
            struct visit *visit = search->leads[i].visit;
            drive_set_timeout(visit->drive, pool->timeout_ns);
            if (!drive_io_wait_until(visit->job, clock_monotonic_ns() + 10 * MILLISECOND_NS))
                waiting = true;
            else if (search->leads[i].given && visit_wait(visit, NULL) == 0)
                pool->timeout_ns = visit->findings->label.timeout_ns;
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
static bool is_copy(struct pool *pool, const struct findings *findings)
{
    const char *recorded = recorded_path(&findings->label);
    if (!*recorded || strcmp(recorded, findings->path) == 0)
        return false;
    AUTO(visit_end) struct visit *visit = visit_start(recorded, VISIT_LOOK, NULL, pool->timeout_ns);
    return visit_wait(visit, NULL) == 0 &&
           visit->findings->label.serial == findings->label.serial &&
           (visit->findings->device != findings->device ||
            visit->findings->inode != findings->inode);
}

/* If /old/a is now /new/a, then /old/b may well be /new/b. */
static void follow_move(struct search *search, const struct findings *findings)
{
    const char *recorded = recorded_path(&findings->label);
    size_t old_length = strlen(recorded);
    size_t new_length = strlen(findings->path);
    while (old_length && new_length && recorded[old_length - 1] == findings->path[new_length - 1]) {
        old_length--;
        new_length--;
    }
    for (; recorded[old_length] && recorded[old_length] != '/'; new_length++)
        old_length++;
    for (uint32_t i = 0; recorded[old_length] && i < findings->label.member_count; i++) {
        const char *path = findings->label.members[i].path;
        if (strncmp(path, recorded, old_length + 1) != 0)
            continue;
        AUTO(free)
        char *moved = memory_format("%.*s%s", (int)new_length, findings->path, path + old_length);
        add_lead(search, moved, false);
    }
}

static int take_disk(struct search *search, const char *path, struct error *error)
{
    struct pool *pool = search->pool;
    AUTO(visit_end) struct visit *visit = visit_start(path, VISIT_OPEN, pool->id, pool->timeout_ns);
    int result = visit_wait(visit, &search->first_miss);
    if (result == -EBUSY)
        return error_set(error, result, "%s", search->first_miss.message);
    if (result == 0) {
        const struct label *label = &visit->findings->label;
        LOCKED(&pool->lock);
        disks_attach(pool, disks_append(pool, label->disk, label->serial), visit);
    }
    return 0;
}

static int consider(struct search *search, struct lead lead, struct error *error)
{
    struct pool *pool = search->pool;
    struct error miss;
    int result = visit_wait(lead.visit, &miss);
    if (result == -EPROTONOSUPPORT)
        return error_set(error, result, "%s", miss.message);
    if (result < 0) {
        if (!search->first_miss.code)
            search->first_miss = miss;
        return 0;
    }
    const struct findings *findings = lead.visit->findings;
    if (!search->has_id)
        memcpy(pool->id, findings->label.pool, POOL_ID_BYTES);
    search->has_id = true;
    if (memcmp(pool->id, findings->label.pool, POOL_ID_BYTES) != 0)
        return lead.given ? error_set(error, -EXDEV,
                                      "%s belongs to another pool than the disks "
                                      "named before it",
                                      lead.path)
                          : 0;
    const struct disk *twin =
        disks_find_labelled(pool, findings->label.disk, findings->label.serial);
    if (!twin) {
        pool->copy |= lead.given && is_copy(pool, findings);
        return take_disk(search, lead.path, error);
    }
    if (lead.given &&
        (twin->info.device != findings->device || twin->folder_inode != findings->inode))
        return error_set(error, -EINVAL, "%s and %s are copies of one disk: name only one of them",
                         twin->info.path, lead.path);
    return 0;
}

static void follow_label(struct search *search, struct visit *visit)
{
    if (visit_wait(visit, NULL) < 0 || !is_found(search, visit->findings->path))
        return;
    const struct label *label = &visit->findings->label;
    follow_move(search, visit->findings);
    for (uint32_t i = 0; !search->pool->copy && i < label->member_count; i++)
        add_lead(search, label->members[i].path, false);
}

int search_members(struct pool *pool, const struct pool_options *options, struct error *error)
{
    __attribute__((cleanup(search_free))) struct search search = {.pool = pool};
    for (size_t i = 0; i < options->path_count; i++)
        add_lead(&search, options->paths[i], true);
    for (size_t first = 0, end; first < search.count; first = end) {
        end = search.count;
        look_at(&search, first, end);
        for (size_t i = first; i < end; i++)
            TRY(consider(&search, search.leads[i], error));
        for (size_t i = first; i < end; i++) {
            follow_label(&search, search.leads[i].visit);
            visit_end(TAKE(search.leads[i].visit));
        }
    }
    if (pool->disk_count > 0)
        return 0;
    if (!search.first_miss.code)
        return error_set(error, -EINVAL, "no disk was given");
    return error_set(error, search.first_miss.code, "%s", search.first_miss.message);
}
