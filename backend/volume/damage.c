/* Listing and forgetting bytes that cannot be had. */
#include "backend/meta/tables/damage_table.h"
#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/recount.h"
#include "backend/volume/rescue.h"

int volume_damage(struct volume *volume, size_t limit, struct volume_damage *found)
{
    *found = (struct volume_damage){0};
    AUTO(free) uint64_t *inodes = NULL;
    LOCKED(&volume->lock);
    struct damage damage = {0};
    int result;
    for (uint64_t rows = 1; (result = damage_table_next(volume->sql, &damage)) > 0; rows++) {
        int matters = damage_table_matters(volume->sql, &damage);
        TRY(matters);
        if (matters && found->total++ < limit)
            APPEND(inodes, found->count, damage.inode);
        if (matters)
            damage.segment = INT64_MAX;
        if (rows % STEP_ROWS == 0)
            transaction_yield(volume);
    }
    TRY(result);
    found->inodes = TAKE(inodes);
    return 0;
}

/* Without the lock. Whether some of these bytes can neither be read nor fetched. */
static bool is_lost(struct volume *volume, const struct extent *extent)
{
    ASSERT_UNLOCKED(&volume->lock);
    AUTO(free) uint8_t *data = memory_aligned(MIN(extent->length, POOL_CHUNK_MAX));
    for (uint64_t at = extent->offset; at < extent_end(extent); at += POOL_CHUNK_MAX) {
        struct extent piece = extent_between(extent, at, at + POOL_CHUNK_MAX);
        if (rescue_read(volume, &piece, data) < 0)
            return true;
    }
    return false;
}

/* Unlocks. Lists the file's extents if they are few, and otherwise the segment's. */
static int find_suspects(struct volume *volume, const struct damage *damage,
                         struct extent **extents, size_t *count)
{
    ASSERT_LOCKED(&volume->lock);
    struct extents_step step;
    TRY(extents_find(volume, damage->inode, 0, UINT64_MAX, &step));
    if (step.end != UINT64_MAX)
        return extents_of_segment(volume, damage->segment, extents, count);
    for (int i = 0; i < step.count; i++)
        if (step.extents[i].segment == damage->segment)
            APPEND(*extents, *count, step.extents[i]);
    return 0;
}

/* Unlocks. Finds out whether the file still lacks bytes in the span. */
static int recheck(struct volume *volume, const struct damage *damage, bool *lost)
{
    ASSERT_LOCKED(&volume->lock);
    int matters = damage_table_matters(volume->sql, damage);
    TRY(matters);
    if (damage->segment == DAMAGE_TO_ATTRIBUTES) {
        /* An inode that a salvage harmed gets its flag only with the recount. */
        *lost = matters || recount_is_due(volume);
        return 0;
    }
    *lost = false;
    if (!matters)
        return 0;
    AUTO(free) struct extent *extents = NULL;
    size_t count = 0;
    TRY(find_suspects(volume, damage, &extents, &count));
    mutex_unlock(&volume->lock);
    for (size_t i = 0; i < count && !*lost; i++) {
        struct extent part = extent_between_positions(&extents[i], damage->start, damage->end);
        *lost = part.inode == damage->inode && part.length && is_lost(volume, &part);
    }
    mutex_lock(&volume->lock);
    return 0;
}

int volume_recheck_damage(struct volume *volume)
{
    LOCKED(&volume->lock);
    struct damage damage = {0};
    int result;
    while ((result = damage_table_next(volume->sql, &damage)) > 0) {
        bool lost;
        TRY(recheck(volume, &damage, &lost));
        transaction_yield(volume);
        if (lost)
            continue;
        TRY(committer_admit(volume));
        TRY(damage_table_delete(volume->sql, &damage));
        transaction_note(volume, COMMIT_MINOR);
    }
    return result;
}
