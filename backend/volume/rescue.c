/*
 * Reading bytes that the disks may have lost, with the backup as a last copy.
 *
 * A piece that fails as a whole is read block by block, and split into parts that can all, or can
 * none, be read. The backup knows files and offsets, not addresses. So for an unreadable part:
 *
 *   1. Find its "users": the extents, of any file, that have its address. For a file with clones,
 *      add the old extents from the change log, since the backup may have the bytes only under a
 *      name that has since been overwritten or deleted.
 *   2. Keep as "sources" those whose stamp is published. The backup has other bytes, or none, at
 *      the place of a later one.
 *   3. Without the lock, ask the backup for each source in turn.
 *   4. Check that the source is still as it was. The answer may come from a generation that was
 *      published meanwhile, which has the same bytes only if the file does (invariant 3).
 *
 * If step 4 fails, or nothing uses the address any more, the part is GONE, and a reader looks its
 * extent up again. With no source, or no answer, it is LOST, and is recorded as damage to each
 * user. The extents stay as they are, so the bytes give EIO and never become a hole.
 *
 * The callers differ in what they do with fetched bytes. A read stores them anew, if there is room,
 * and repoints every user. A move puts them in its copy. A view only passes them on to tierd, and
 * records no damage. A move that a write is waiting for never asks the backup (invariant 6).
 */
#include "backend/volume/rescue.h"

#include "backend/meta/tables/change_table.h"
#include "backend/meta/tables/damage_table.h"
#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/view.h"

/* Clones may have very many names. If so few have failed, the backup has lost the bytes too. */
#define SOURCES_TRIED_MAX 16
/* Each try after the first means that the files changed again during a fetch. */
#define TRIES_MAX 16

enum purpose {
    PURPOSE_OFFLINE, /* the backup is not to be asked */
    PURPOSE_READ,
    PURPOSE_VIEW, /* tierd is waiting for the bytes, so it publishes nothing meanwhile */
};

struct users {
    struct extent *extents;
    size_t count;
};

static void free_users(struct users *users)
{
    free(users->extents);
}
#define AUTO_USERS __attribute__((cleanup(free_users)))

static uint64_t position_end(const struct extent *extent)
{
    return extent->position + extent->length;
}

static bool may_be_shared(struct volume *volume, const struct extent *piece)
{
    struct inode row;
    return node_peek(volume, piece->inode, &row) < 0 || (row.flags & INODE_SHARES);
}

/* Unlocks. Finds the extents, of any file, that refer to the bytes of `piece`, clipped to them. */
static int find_users(struct volume *volume, const struct extent *piece, struct users *users)
{
    ASSERT_LOCKED(&volume->lock);
    if (!may_be_shared(volume, piece))
        return extents_remains(volume, piece, &users->extents, &users->count);
    AUTO(free) struct extent *all = NULL;
    size_t count = 0;
    TRY(extents_of_segment(volume, piece->segment, &all, &count));
    for (size_t i = 0; i < count; i++) {
        struct extent part =
            extent_between_positions(&all[i], piece->position, position_end(piece));
        if (part.length)
            APPEND(users->extents, users->count, part);
    }
    return 0;
}

/* The latest view that the backup's newest generation may hold. */
static uint64_t latest_in_backup(const struct volume *volume, enum purpose purpose)
{
    return purpose == PURPOSE_VIEW ? volume->counters.published : volume->counters.running - 1;
}

/* A clone may be all that is left of a file, while the backup has the bytes only under that one. */
static int find_old_users(struct volume *volume, const struct extent *piece, enum purpose purpose,
                          struct users *users)
{
    AUTO(sql_done)
    struct sql_rows *rows = change_table_old_users(volume->sql, piece, volume->counters.published,
                                                   latest_in_backup(volume, purpose));
    struct extent old;
    int result;
    while ((result = extent_table_next(rows, &old)) > 0)
        APPEND(users->extents, users->count, old);
    return result;
}

/* Shortens `part` until each user covers all of it or none. Returns whether any covers it. */
static bool fit_to_users(const struct users *users, struct extent *part)
{
    bool used = false;
    for (size_t i = 0; i < users->count; i++) {
        const struct extent *user = &users->extents[i];
        if (position_end(user) <= part->position)
            continue;
        bool covers = user->position <= part->position;
        uint64_t edge = covers ? position_end(user) : user->position;
        part->length = MIN(part->length, edge - part->position);
        used |= covers;
    }
    return used;
}

/* Appends the places at which the published view has `part`. */
static void add_sources(const struct volume *volume, const struct users *users,
                        const struct extent *part, struct users *sources)
{
    for (size_t i = 0; i < users->count && sources->count < SOURCES_TRIED_MAX; i++) {
        struct extent source =
            extent_between_positions(&users->extents[i], part->position, position_end(part));
        if (source.length && source.stamp <= volume->counters.published)
            APPEND(sources->extents, sources->count, source);
    }
}

/* Whether the file still has all of `old`, and had it in `view`. */
static bool unchanged(struct volume *volume, const struct extent *old, uint64_t view)
{
    AUTO(free) struct extent *parts = NULL;
    size_t count = 0;
    uint64_t length = 0;
    if (extents_remains(volume, old, &parts, &count) < 0)
        return false;
    for (size_t i = 0; i < count; i++)
        length += parts[i].stamp <= view ? parts[i].length : 0;
    return length == old->length;
}

/*
 * Unlocks. Tries each source, of which the first `present` are still in their files. For a
 * view, -EAGAIN if a later try may do better.
 */
static int fetch(struct volume *volume, const struct users *sources, size_t present,
                 enum purpose purpose, uint8_t *data, enum rescue_outcome *outcome)
{
    ASSERT_LOCKED(&volume->lock);
    struct volume_hooks hooks = volume->hooks;
    uint64_t view = volume->counters.published;
    uint64_t latest = latest_in_backup(volume, purpose);
    *outcome = RESCUE_LOST;
    for (size_t i = 0; i < sources->count; i++) {
        const struct extent *source = &sources->extents[i];
        mutex_unlock(&volume->lock);
        int result = hooks.fetch(hooks.fetch_context, source->inode, source->offset, data,
                                 source->length, view);
        mutex_lock(&volume->lock);
        /* A later generation may have answered, and it has the same bytes only if the file does. */
        if (i < present ? !unchanged(volume, source, view)
                        : latest != latest_in_backup(volume, purpose)) {
            *outcome = RESCUE_GONE;
            return 0;
        }
        if (result == 0) {
            *outcome = RESCUE_FETCHED;
            return 0;
        }
        if (result != -ENOENT)
            return purpose == PURPOSE_VIEW ? -EAGAIN : 0;
    }
    return 0;
}

static int record_damage(struct volume *volume, const struct users *users,
                         const struct extent *part)
{
    for (size_t i = 0; i < users->count && transaction_allowed(volume) == 0; i++) {
        struct extent lost =
            extent_between_positions(&users->extents[i], part->position, position_end(part));
        int changed = lost.length ? damage_table_note(volume->sql, &lost) : 0;
        TRY(changed);
        if (changed)
            transaction_note(volume, COMMIT_MINOR);
    }
    return 0;
}

/* Deals with the start of an unreadable part, and shortens `part` to that. */
static int recover(struct volume *volume, struct extent *part, uint8_t *data, enum purpose purpose,
                   enum rescue_outcome *outcome)
{
    AUTO_USERS struct users users = {0};
    AUTO_USERS struct users old_users = {0};
    AUTO_USERS struct users sources = {0};
    LOCKED(&volume->lock);
    TRY(find_users(volume, part, &users));
    bool used = fit_to_users(&users, part);
    if (!used && purpose != PURPOSE_VIEW) {
        *outcome = RESCUE_GONE;
        return 0;
    }
    size_t present = 0;
    if (volume->hooks.fetch) {
        if (may_be_shared(volume, part))
            TRY(find_old_users(volume, part, purpose, &old_users));
        (void)fit_to_users(&old_users, part);
        add_sources(volume, &users, part, &sources);
        present = sources.count;
        add_sources(volume, &old_users, part, &sources);
    }
    if (purpose == PURPOSE_OFFLINE && sources.count) {
        *outcome = RESCUE_LOST;
        return 0;
    }
    TRY(fetch(volume, &sources, present, purpose, data, outcome));
    if (*outcome != RESCUE_LOST || purpose == PURPOSE_VIEW)
        return 0;
    /* The search let go of the lock, so the first user may have moved on since it was found. */
    struct extent user = {0};
    for (size_t i = 0; !user.length; i++) {
        REQUIRE(i < users.count);
        user = extent_between_positions(&users.extents[i], part->position, position_end(part));
    }
    if (unchanged(volume, &user, UINT64_MAX))
        return record_damage(volume, &users, part);
    *outcome = RESCUE_GONE;
    return 0;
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

static int read_parts(struct volume *volume, const struct extent *piece, uint8_t *data,
                      enum purpose purpose, rescue_taker *take, void *context)
{
    REQUIRE(piece->length <= POOL_CHUNK_MAX);
    if (read_part(volume, piece, data) == 0)
        return take(context, piece, data, RESCUE_READ);
    struct extent part = {.offset = piece->offset};
    while (extent_end(&part) < extent_end(piece)) {
        part = extent_between(piece, extent_end(&part), UINT64_MAX);
        uint8_t *bytes = data + (part.offset - piece->offset);
        enum rescue_outcome outcome = RESCUE_READ;
        if (!read_alike(volume, &part, bytes))
            TRY(recover(volume, &part, bytes, purpose, &outcome));
        TRY(take(context, &part, bytes, outcome));
    }
    return 0;
}

int rescue_read_parts(struct volume *volume, const struct extent *piece, uint8_t *data,
                      bool may_fetch, rescue_taker *take, void *context)
{
    ASSERT_UNLOCKED(&volume->lock);
    return read_parts(volume, piece, data, may_fetch ? PURPOSE_READ : PURPOSE_OFFLINE, take,
                      context);
}

static int repoint_users(struct volume *volume, const struct users *users, uint64_t position,
                         size_t length, struct pool_address copy)
{
    for (size_t i = 0; i < users->count; i++) {
        struct extent old =
            extent_between_positions(&users->extents[i], position, position + length);
        struct pool_address address = {copy.segment, copy.position + (old.position - position)};
        if (old.length)
            TRY(extents_repoint(volume, &old, address));
    }
    return 0;
}

/* The old copy is unreadable, so nothing is gained by keeping it until the new is read back. */
static int store_fetched(struct volume *volume, const struct extent *part, const uint8_t *data)
{
    AUTO_USERS struct users users = {0};
    LOCKED(&volume->lock);
    TRY(find_users(volume, part, &users));
    TRY(committer_admit(volume));
    for (size_t done = 0; done < part->length;) {
        struct pool_chunk chunk = {part->inode, part->offset + done, data + done,
                                   part->length - done};
        struct pool_address copy;
        size_t taken = pool_append(volume->pool, POOL_STREAM_NEW, &chunk, &copy);
        TRY(repoint_users(volume, &users, part->position + done, taken, copy));
        pool_adjust_live(volume->pool, copy.segment, -(int64_t)taken);
        done += taken;
    }
    transaction_note(volume, COMMIT_MAJOR);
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
    ASSERT_UNLOCKED(&volume->lock);
    struct healing healing = {volume, 0};
    TRY(rescue_read_parts(volume, piece, data, true, heal, &healing));
    return healing.result;
}

static int insist(void *context, const struct extent *part, const uint8_t *data,
                  enum rescue_outcome outcome)
{
    (void)context;
    (void)part;
    (void)data;
    return outcome == RESCUE_LOST ? -EIO : outcome == RESCUE_GONE ? -ESTALE : 0;
}

/* Nothing is written anew, since the view may name this address again, for another clone. */
int view_rescue(struct volume *volume, struct pool_address address, void *data, size_t length)
{
    struct extent all = {
        .length = length, .segment = address.segment, .position = address.position};
    for (size_t done = 0; done < length; done += POOL_CHUNK_MAX) {
        struct extent piece = extent_between(&all, done, done + POOL_CHUNK_MAX);
        int result = -ESTALE;
        for (int tries = 0; result == -ESTALE && tries < TRIES_MAX; tries++)
            result = read_parts(volume, &piece, (uint8_t *)data + done, PURPOSE_VIEW, insist, NULL);
        TRY(result);
    }
    return 0;
}
