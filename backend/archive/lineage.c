#include "backend/archive/lineage.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/catalog.h"
#include "backend/archive/private.h"
#include "backend/base/random.h"

#define STATE_VERSION 2
#define TAKE_OVER_ATTEMPTS 5

char *lineage_text(const struct archive *archive, const struct lineage *lineage)
{
    AUTO_BUFFER struct buffer state = {0};

    buffer_put_u8(&state, STATE_VERSION);
    buffer_put(&state, archive->secret.id, ARCHIVE_ID_BYTES);
    buffer_put_u64(&state, lineage->generation);
    buffer_put_u64(&state, lineage->id);
    buffer_put_u64(&state, lineage->view);
    for (size_t i = 0; i < LINEAGE_INTENTS; i++)
        buffer_put_u64(&state, lineage->intents[i]);
    buffer_put_u8(&state, lineage->repair_due);
    buffer_put_u8(&state, lineage->unrecorded);
    buffer_put_u8(&state, lineage->adopted);
    buffer_put_varint(&state, lineage->lost_blobs);
    buffer_put_varint(&state, lineage->unreadable_generations);

    char *text = memory_zeroed(2 * state.length + 1, 1);
    bytes_to_hex(text, state.data, state.length);
    return text;
}

void lineage_parse(const struct archive *archive, const char *text, struct lineage *lineage)
{
    size_t length = strlen(text) / 2;
    AUTO(free) uint8_t *state = memory_zeroed(length + 1, 1);

    *lineage = (struct lineage){0};
    if (length <= ARCHIVE_ID_BYTES || !bytes_from_hex(state, length, text) ||
        state[0] > STATE_VERSION || memcmp(state + 1, archive->secret.id, ARCHIVE_ID_BYTES) != 0)
        return;

    struct cursor cursor = cursor_over(state, length);
    cursor_take(&cursor, 1 + ARCHIVE_ID_BYTES);
    lineage->generation = cursor_u64(&cursor);
    lineage->id = cursor_u64(&cursor);
    lineage->view = cursor_u64(&cursor);
    for (size_t i = 0; i < LINEAGE_INTENTS; i++)
        lineage->intents[i] = cursor_u64(&cursor);
    lineage->repair_due = cursor_u8(&cursor);
    /* Version 1 ends here, and the rest reads as zero. */
    lineage->unrecorded = cursor_u8(&cursor);
    lineage->adopted = cursor_u8(&cursor);
    lineage->lost_blobs = cursor_varint(&cursor);
    lineage->unreadable_generations = cursor_varint(&cursor);
}

void lineage_intend(struct lineage *lineage, const struct commit *commit)
{
    memmove(lineage->intents + 1, lineage->intents, (LINEAGE_INTENTS - 1) * sizeof(uint64_t));
    lineage->intents[0] = commit->id;
}

void lineage_advance(struct lineage *lineage, const struct commit *commit)
{
    lineage->generation = commit->generation;
    lineage->id = commit->id;
    lineage->view = commit->view;
    lineage->adopted &= commit->view == 0; /* A prune still shows the other copy's instant. */
    memset(lineage->intents, 0, sizeof lineage->intents);
}

void lineage_adopt(struct lineage *lineage, const struct commit *commit)
{
    lineage_advance(lineage, commit);
    lineage->view = 0;
    lineage->adopted = true;
    lineage->repair_due = true; /* Only the other copy knows whether it had found something lost. */
}

static bool was_intended(const struct lineage *lineage, const struct commit *commit)
{
    for (size_t i = 0; i < LINEAGE_INTENTS; i++)
        if (lineage->intents[i] && lineage->intents[i] == commit->id)
            return true;
    return false;
}

static int refuse(struct archive *archive, const struct lineage *lineage, const struct commit *head,
                  struct error *error)
{
    return error_set(error, -ESTALE,
                     "this pool is fenced: %s was taken over or continued by pool %s (generation "
                     "%" PRIu64 "; this pool's last is %" PRIu64 "), so this pool neither "
                     "publishes nor deletes there; " LINEAGE_ADVICE,
                     object_url(archive->store), head->writer, head->generation,
                     lineage->generation);
}

int lineage_check(struct archive *archive, struct lineage *lineage, struct commit *head,
                  struct error *error)
{
    AUTO(free) uint64_t *generations = NULL;
    size_t count;

    /* A conditional PUT would not do alone: the number after ours may have been pruned. */
    TRY(commit_list(archive, lineage->generation, &generations, &count, error));
    uint64_t newest = count ? generations[count - 1] : lineage->generation;
    *head = (struct commit){0};
    if (newest == 0)
        return 0;

    int result = commit_load(archive, newest, head, error);
    if (count > 0 && archive_is_damage(result))
        return error_set(error, -ESTALE,
                         "this pool is fenced: %s has a newer generation than this pool's, %" PRIu64
                         ", which cannot be read; " LINEAGE_ADVICE,
                         object_url(archive->store), newest);
    if (result < 0)
        return error_wrap(error, result, "cannot read generation %" PRIu64, newest);
    if (was_intended(lineage, head))
        lineage_advance(lineage, head);
    return head->id == lineage->id ? 0 : refuse(archive, lineage, head, error);
}

static int fence_once(struct archive *archive, const struct lineage_heir *heir,
                      struct commit *commit, struct error *error)
{
    AUTO(catalog_close) struct catalog *catalog = NULL;
    AUTO(free) uint64_t *generations = NULL;
    size_t count;

    /* Listed first, so that a generation published meanwhile is either read or collided with. */
    TRY(commit_list(archive, 0, &generations, &count, error));
    int result = catalog_open_newest(archive, &catalog, error);
    if (archive_is_damage(result))
        result = catalog_open(archive, &(struct commit){0}, &catalog, error);
    TRY(result);
    *commit = commit_after(catalog_commit(catalog), heir->writer);
    commit_skip(commit, MAX(count > 0 ? generations[count - 1] : 0, heir->generation));
    if (commit->generation > commit->parent_generation + 1)
        TRY(commit_skip_packs(archive, commit, error));
    /* No pool descends from this, so the one whose files it shows cannot adopt it. */
    commit->origin = (struct commit_origin){.epoch = 1, .token = random_u64()};
    commit->view = commit->parent_id == heir->commit_id ? heir->view : 0;
    /* A prune before the heir's first push names no view, but passes this on. */
    commit->origin.settled_view = commit->view;
    return commit_store(archive, commit, error);
}

int lineage_take_over(struct archive *archive, const struct lineage_heir *heir, char **state,
                      struct error *error)
{
    struct commit commit;
    int result = -EEXIST;

    for (int attempt = 0; attempt < TAKE_OVER_ATTEMPTS && result == -EEXIST; attempt++)
        result = fence_once(archive, heir, &commit, error);
    if (result < 0)
        return error_wrap(error, result, "cannot take over %s", object_url(archive->store));

    bool skipped = commit.generation > commit.parent_generation + 1;
    *state = lineage_text(archive, &(struct lineage){.generation = commit.generation,
                                                     .id = commit.id,
                                                     .repair_due = skipped,
                                                     .adopted = true});
    return commit.parent_id == heir->commit_id && !skipped ? LINEAGE_HEIR_CURRENT
                                                           : LINEAGE_HEIR_BEHIND;
}
