#include "backend/volume/rescue.h"

#include "backend/meta/damage_table.h"
#include "backend/volume/commit.h"
#include "backend/volume/layout.h"

struct users {
    struct extent *extents;
    size_t count;
};

static void free_users(struct users *users)
{
    free(users->extents);
}

static uint64_t position_end(const struct extent *extent)
{
    return extent->position + extent->length;
}

/* Unlocks. Finds the extents, of any file, that refer to the bytes of `piece`, clipped to them. */
static int find_users(struct volume *volume, const struct extent *piece, struct users *users)
{
    struct inode row;
    if (node_peek(volume, piece->inode, &row) == 0 && !(row.flags & INODE_SHARES))
        return layout_remains(volume, piece, &users->extents, &users->count);
    AUTO(free) struct extent *all = NULL;
    size_t count = 0;
    TRY(layout_of_segment(volume, piece->segment, &all, &count));
    for (size_t i = 0; i < count; i++) {
        struct extent part =
            extent_between_positions(&all[i], piece->position, position_end(piece));
        if (part.length)
            APPEND(users->extents, users->count, part);
    }
    return 0;
}

/*
 * Shortens `part` until the same users cover all of it. Returns one that the backup has, if there
 * is any, else another, or NULL.
 */
static const struct extent *choose_user(const struct users *users, uint64_t published,
                                        struct extent *part)
{
    const struct extent *chosen = NULL;
    for (size_t i = 0; i < users->count; i++) {
        const struct extent *user = &users->extents[i];
        if (position_end(user) <= part->position)
            continue;
        bool covers = user->position <= part->position;
        uint64_t edge = covers ? position_end(user) : user->position;
        part->length = MIN(part->length, edge - part->position);
        if (covers && (!chosen || (chosen->stamp > published && user->stamp <= published)))
            chosen = user;
    }
    return chosen;
}

/* Whether the file still has all of `old`, and had it in `view`. */
static bool unchanged(struct volume *volume, const struct extent *old, uint64_t view)
{
    AUTO(free) struct extent *parts = NULL;
    size_t count = 0;
    uint64_t length = 0;
    if (layout_remains(volume, old, &parts, &count) < 0)
        return false;
    for (size_t i = 0; i < count; i++)
        length += parts[i].stamp <= view ? parts[i].length : 0;
    return length == old->length;
}

/* Unlocks. */
static enum rescue_outcome fetch(struct volume *volume, const struct extent *source, uint8_t *data)
{
    struct volume_hooks hooks = volume->hooks;
    uint64_t view = volume->counters.published;
    if (!hooks.fetch || source->stamp > view)
        return unchanged(volume, source, UINT64_MAX) ? RESCUE_LOST : RESCUE_GONE;
    mutex_unlock(&volume->lock);
    int result =
        hooks.fetch(hooks.fetch_context, source->inode, source->offset, data, source->length, view);
    mutex_lock(&volume->lock);
    /* A later generation may have answered, and it has the same bytes only if the file does. */
    if (!unchanged(volume, source, view))
        return RESCUE_GONE;
    return result < 0 ? RESCUE_LOST : RESCUE_FETCHED;
}

static int record_damage(struct volume *volume, const struct users *users,
                         const struct extent *part)
{
    for (size_t i = 0; i < users->count && commit_allowed(volume) == 0; i++) {
        struct extent lost =
            extent_between_positions(&users->extents[i], part->position, position_end(part));
        int changed = lost.length ? damage_table_note(volume->sql, &lost) : 0;
        TRY(changed);
        if (changed)
            commit_note(volume, false);
    }
    return 0;
}

/* Deals with the start of an unreadable part, and shortens `part` to that. Returns the outcome. */
static int recover(struct volume *volume, struct extent *part, uint8_t *data, bool may_fetch)
{
    __attribute__((cleanup(free_users))) struct users users = {0};
    LOCKED(&volume->lock);
    TRY(find_users(volume, part, &users));
    const struct extent *user = choose_user(&users, volume->counters.published, part);
    if (!user)
        return RESCUE_GONE;
    struct extent source = extent_between_positions(user, part->position, position_end(part));
    if (!may_fetch && volume->hooks.fetch && source.stamp <= volume->counters.published)
        return RESCUE_LOST;
    enum rescue_outcome outcome = fetch(volume, &source, data);
    if (outcome == RESCUE_LOST)
        TRY(record_damage(volume, &users, part));
    return outcome;
}

static int read_part(struct volume *volume, const struct extent *part, uint8_t *data)
{
    struct pool_address address = {part->segment, part->position};
    return pool_read(volume->pool, address, data, part->length);
}

/* Shortens `part` to the blocks at its start that can all, or can none, be read. */
static bool read_alike(struct volume *volume, struct extent *part, uint8_t *data)
{
    bool readable = false;
    uint64_t at = part->position;
    while (at < position_end(part)) {
        struct extent block =
            extent_between_positions(part, at, roundup(at + 1, POOL_BLOCK_PAYLOAD));
        bool read = read_part(volume, &block, data + (at - part->position)) == 0;
        if (at > part->position && read != readable)
            break;
        readable = read;
        at += block.length;
    }
    part->length = at - part->position;
    return readable;
}

int rescue_salvage(struct volume *volume, const struct extent *piece, uint8_t *data, bool may_fetch,
                   rescue_taker *take, void *context)
{
    if (read_part(volume, piece, data) == 0)
        return take(context, piece, data, RESCUE_READ);
    struct extent part = {.offset = piece->offset};
    while (extent_end(&part) < extent_end(piece)) {
        part = extent_between(piece, extent_end(&part), UINT64_MAX);
        uint8_t *bytes = data + (part.offset - piece->offset);
        int outcome = read_alike(volume, &part, bytes) ? RESCUE_READ
                                                       : recover(volume, &part, bytes, may_fetch);
        TRY(outcome);
        TRY(take(context, &part, bytes, outcome));
    }
    return 0;
}

static int repoint_users(struct volume *volume, const struct users *users, uint64_t position,
                         size_t length, struct pool_address copy)
{
    for (size_t i = 0; i < users->count; i++) {
        struct extent old =
            extent_between_positions(&users->extents[i], position, position + length);
        struct pool_address address = {copy.segment, copy.position + (old.position - position)};
        if (old.length)
            TRY(layout_repoint(volume, &old, address));
    }
    return 0;
}

/* The old copy is unreadable, so nothing is gained by keeping it until the new is read back. */
static int store_fetched(struct volume *volume, const struct extent *part, const uint8_t *data)
{
    __attribute__((cleanup(free_users))) struct users users = {0};
    LOCKED(&volume->lock);
    TRY(find_users(volume, part, &users));
    TRY(commit_admit(volume));
    for (size_t done = 0; done < part->length;) {
        struct pool_chunk chunk = {part->inode, part->offset + done, data + done,
                                   part->length - done};
        struct pool_address copy;
        size_t taken = pool_append(volume->pool, POOL_STREAM_NEW, &chunk, &copy);
        TRY(repoint_users(volume, &users, part->position + done, taken, copy));
        pool_adjust_live(volume->pool, copy.segment, -(int64_t)taken);
        done += taken;
    }
    commit_note(volume, true);
    return 0;
}

struct healing {
    struct volume *volume;
    int result;
};

static int heal(void *context, const struct extent *part, const uint8_t *data,
                enum rescue_outcome outcome)
{
    struct healing *healing = context;
    struct volume *volume = healing->volume;
    if (outcome == RESCUE_LOST)
        healing->result = -EIO;
    if (outcome == RESCUE_GONE && healing->result == 0)
        healing->result = -ESTALE;
    /* The reader has its bytes even if they cannot be kept. */
    if (outcome == RESCUE_FETCHED && !volume->read_only &&
        pool_reserve(volume->pool, POOL_STREAM_NEW, part->length) == 0) {
        (void)store_fetched(volume, part, data);
        pool_unreserve(volume->pool, POOL_STREAM_NEW, part->length);
    }
    return 0;
}

int rescue_read(struct volume *volume, const struct extent *piece, uint8_t *data)
{
    struct healing healing = {volume, 0};
    TRY(rescue_salvage(volume, piece, data, true, heal, &healing));
    return healing.result;
}
