/* Finding, listing and forgetting bytes that cannot be had. */
#include "backend/meta/damage_table.h"
#include "backend/volume/commit.h"
#include "backend/volume/layout.h"
#include "backend/volume/rescue.h"

/* Without the lock. Lost bytes are counted, and are not an error. */
static int survey(struct volume *volume, const struct extent *extent, const struct pace *pace,
                  struct volume_moved *moved)
{
    AUTO(free) uint8_t *data = memory_aligned(MIN(extent->length, POOL_CHUNK_MAX));
    for (uint64_t at = extent->offset; at < extent_end(extent); at += POOL_CHUNK_MAX) {
        struct extent piece = extent_between(extent, at, at + POOL_CHUNK_MAX);
        struct volume_moved before = *moved;
        int result = rescue_read(volume, &piece, data, moved);
        if (result != -ESTALE && moved->lost_bytes == before.lost_bytes)
            TRY(result);
        if (pace)
            TRY(pace->step(pace->context, piece.length, moved->moved_bytes - before.moved_bytes));
    }
    return 0;
}

int volume_survey_segment(struct volume *volume, uint64_t segment, const struct pace *pace,
                          struct volume_moved *moved)
{
    AUTO(free) struct extent *extents = NULL;
    size_t count;
    TRY(volume_segment_extents(volume, segment, &extents, &count));
    count = layout_distinct(extents, count);
    for (size_t i = 0; i < count; i++)
        TRY(survey(volume, &extents[i], pace, moved));
    return 0;
}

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
            commit_yield(volume);
    }
    TRY(result);
    found->inodes = TAKE(inodes);
    return 0;
}

/* Unlocks. Returns 1 if the file still lacks bytes in the span. */
static int still_lost(struct volume *volume, const struct damage *damage)
{
    int result = damage_table_matters(volume->sql, damage);
    if (result <= 0)
        return result;
    struct volume_moved moved = {0};
    struct layout_step step = {.end = 0};
    while (step.end != UINT64_MAX && !moved.lost_bytes) {
        TRY(layout_look(volume, damage->inode, step.end, UINT64_MAX, &step));
        mutex_unlock(&volume->lock);
        for (int i = 0; i < step.count && result >= 0 && !moved.lost_bytes; i++) {
            const struct extent *extent = &step.extents[i];
            struct extent part = extent_between_positions(extent, damage->start, damage->end);
            if (extent->segment == damage->segment && part.length)
                result = survey(volume, &part, NULL, &moved);
        }
        mutex_lock(&volume->lock);
        TRY(result);
    }
    return moved.lost_bytes > 0;
}

int volume_recheck_damage(struct volume *volume)
{
    LOCKED(&volume->lock);
    struct damage damage = {0};
    int result;
    while ((result = damage_table_next(volume->sql, &damage)) > 0) {
        int lost = still_lost(volume, &damage);
        TRY(lost);
        commit_yield(volume);
        if (lost)
            continue;
        TRY(commit_admit(volume));
        TRY(damage_table_delete(volume->sql, &damage));
        commit_note(volume, false);
    }
    return result;
}
