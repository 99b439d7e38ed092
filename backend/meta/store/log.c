/*
 * The write-ahead log: the page store's part of COMMIT_WRITE_LOG (meta/commit.c).
 *
 * A commit is one record, with every prepared page, appended to the log of each mirror and synced.
 * A record has a checksum, and names the state that it follows by a random token. So one that is
 * torn, or left from an earlier pass over the file, ends the log, and the commit is atomic. When
 * the next record would not fit, a checkpoint empties the log (checkpoint.c).
 *
 *   - A mirror that fails is dropped, and made again elsewhere before the call returns (resync.c).
 *   - If all fail, the pages stay prepared in memory until one can be had again (resume.c).
 *   - Room in the images is allocated before the record is written, since a commit that could never
 *     be checkpointed would block all that follow (room.c).
 *   - A record that is larger than the whole log makes it grow until the next checkpoint. If a disk
 *     is too full for that, the images take the pages directly, one after another. That is unsafe
 *     with one mirror, which therefore waits for room; the volume avoids this by committing in
 *     steps that fit (meta_rows_without_room()).
 */
#include <errno.h>

#include "backend/base/random.h"
#include "backend/meta/store/mirror.h"

/*
 * For a commit that the logs, which are empty, have no room for. The images take it in turn, so
 * that after a crash all but one of them are whole, as they were before it or as they are after.
 */
static int commit_without_log(struct store *store, const struct mark *mark, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    REQUIRE(store->log_offset == 0);
    TRY(checkpoint_check_headers(store, error));
    AUTO(free) uint32_t *numbers = pages_sorted_numbers(&store->prepared);
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (!mirror->current)
            continue;
        if (!drive_failure(mirror->home.drive) && mirror_count_current(store) == 1) {
            TRY(resync_mirrors(store, error)); /* so that the next try may have two */
            return room_lacking(error);
        }
        int result = checkpoint_without_log(store, mirror, mark, numbers);
        if (result < 0)
            TRY(mirror_drop(store, mirror, result, error));
    }
    store->log_base = mark->token;
    LOCKED(&store->lock);
    store->mark = *mark;
    pages_free(&store->prepared);
    return 0;
}

static int append_record(struct store *store, struct commit_rank rank, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    uint64_t last = store->mark.commit;
    struct record record = {.previous = store->mark.token,
                            .mark = {.token = random_u64(),
                                     .epoch = rank.epoch,
                                     .commit = rank.kind == COMMIT_MAJOR
                                                   ? commit_last_major(last) + COMMIT_STRIDE
                                                   : last + 1,
                                     .page_count = store->prepared_page_count},
                            .count = store->prepared.count,
                            .length = record_length(store->prepared.count)};
    if (store->log_offset + record.length > store->log_bytes)
        TRY(checkpoint_run(store, false, error));
    if (record.length > RECORD_BYTES_MAX ||
        (record.length > store->log_bytes && !room_grow_logs(store, record.length)))
        return commit_without_log(store, &record.mark, error);
    AUTO(free) uint32_t *numbers = pages_sorted_numbers(&store->prepared);
    AUTO(free) const uint8_t **pages = NEW_ARRAY(const uint8_t *, record.count);
    for (uint32_t i = 0; i < record.count; i++)
        pages[i] = map_get(&store->prepared, numbers[i]);
    AUTO(io_buffer_release)
    struct io_buffer *buffer = buffer_pool_take(pool_buffers(store->pool), record.length);
    record_encode(buffer->data, store->salt, &record, numbers, pages);
    struct drive_request write = {.kind = DRIVE_WRITE,
                                  .file = FILE_LOG,
                                  .offset = store->log_offset,
                                  .length = record.length,
                                  .buffer = buffer,
                                  .data = buffer->data};
    TRY(mirror_write_and_sync(store, write, error));
    store->log_offset += record.length;

    LOCKED(&store->lock);
    store->mark = record.mark;
    MAP_EACH (slot, &store->prepared)
        free(map_put(&store->logged, slot->key, slot->value));
    map_free(&store->prepared);
    return 0;
}

static int persist(struct store *store, struct commit_rank rank, enum commit_kind kind,
                   struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    TRY(resume_mirrors(store));
    TRY(checkpoint_finish_recovery(store, error));
    /* A new database has no mirrors yet. */
    if (store->mark.commit == 0)
        TRY(resync_mirrors(store, error));
    TRY(room_make(store, store->prepared_page_count, error));
    if (store->prepared.count)
        TRY(append_record(store, rank, error));
    heal_suspects(store);
    TRY(room_release(store, error));
    if (kind == COMMIT_CLOSING && store->log_offset)
        TRY(checkpoint_run(store, true, error));
    TRY(resync_mirrors(store, error));
    /* A mirror may just have moved to a disk with more room. */
    return store->low_on_space ? room_make(store, store->mark.page_count, error) : 0;
}

int store_persist(struct store *store, struct commit_rank rank, enum commit_kind kind,
                  struct error *error)
{
    LOCKED(&store->commit_lock);
    int result = persist(store, rank, kind, error);
    /* Wherever it stopped, the pages are still in memory, and a mirror may be had elsewhere. */
    if (result < 0 && result != -ENXIO && !store_can_commit(store))
        result = persist(store, rank, kind, error);
    return result < 0 && !store_can_commit(store) ? resume_lacking(error) : result;
}
