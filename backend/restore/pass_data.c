/* The second pass of a restore: each thread takes one frame's pieces at a time, and writes them. */
#include <errno.h>
#include <stdatomic.h>
#include <string.h>

#include "backend/base/workers.h"
#include "backend/restore/state.h"
#include "backend/restore/thaw.h"

/* Enough to fill a long link, and few enough that their frames fit the archive's cache. */
#define FETCHERS 12
#define RUN_BYTES MIB
/* A thawed copy expires, so a very slow restore may have to wait more than once. */
#define FRUITLESS_ROUNDS_MAX 3

struct pass {
    struct restore *restore;
    struct thaw *thaw;
    unsigned round;
    _Atomic uint64_t done_bytes;
    _Atomic uint64_t postponed;
};

struct fetcher {
    struct pass *pass;
    struct target_cursor cursor;
    struct work_queue_batch batch;
    struct queued_entry entry;
    /* Adjacent pieces of `entry`, not written yet. */
    uint64_t run_offset;
    size_t run_length;
    uint8_t run[RUN_BYTES];
};

static int write_run(struct fetcher *fetcher, struct error *error)
{
    struct restore *restore = fetcher->pass->restore;
    if (fetcher->run_length == 0)
        return 0;
    int result = restore->target->operations->write(
        &fetcher->cursor, &fetcher->entry, fetcher->run_offset, fetcher->run, fetcher->run_length);
    fetcher->run_length = 0;
    if (target_is_broken(result))
        return restore_target_error(restore, &fetcher->entry, result, error);
    if (result < 0)
        restore_note_damage(restore, fetcher->entry.inode, strerror(-result));
    return 0;
}

/*
 * A resumed restore trusts only what matches its hash, so it needs no record of its progress and
 * survives a power cut. Zeroes may be a hole that should have been written.
 */
static bool is_there_already(struct fetcher *fetcher, const struct queued_piece *piece,
                             uint8_t *data)
{
    struct restore *restore = fetcher->pass->restore;
    if (!restore->target->resumes ||
        restore->target->operations->read(&fetcher->cursor, &fetcher->entry, piece->offset, data,
                                          piece->length) != (ssize_t)piece->length ||
        piece->length == 0 || (data[0] == 0 && memcmp(data, data + 1, piece->length - 1) == 0))
        return false;
    return blob_matches(restore->files, piece->blob, data, piece->length, NULL) == 1;
}

/* -ENOMEDIUM, with the piece put off to a later round, if it has to be thawed. */
static int fetch(struct pass *pass, const struct queued_piece *piece, uint8_t *data,
                 struct error *error)
{
    struct restore *restore = pass->restore;
    struct blob_frames frames;
    int result = 0;
    if (pass->postponed == 0) {
        result =
            reader_blob(restore->reader, restore->files, piece->blob, data, piece->length, error);
        if (result != -ENOMEDIUM)
            return result;
    }
    TRY(reader_locate(restore->reader, restore->files, piece->blob, &frames, error));
    if (result == 0 && !thaw_is_pending(pass->thaw, &frames)) {
        result =
            reader_blob(restore->reader, restore->files, piece->blob, data, piece->length, error);
        if (result != -ENOMEDIUM)
            return result;
    }
    TRY(thaw_request(pass->thaw, &frames, error));
    TRY(work_queue_add_piece(restore->queue, MAX(pass->round + 1, ROUND_THAWED), piece,
                             &frames.frames[0], error));
    pass->postponed++;
    return -ENOMEDIUM;
}

static int restore_piece(struct fetcher *fetcher, const struct queued_piece *piece,
                         struct error *error)
{
    struct pass *pass = fetcher->pass;
    if (piece->entry != fetcher->entry.number ||
        piece->offset != fetcher->run_offset + fetcher->run_length ||
        fetcher->run_length + piece->length > RUN_BYTES) {
        TRY(write_run(fetcher, error));
        fetcher->run_offset = piece->offset;
    }
    if (piece->entry != fetcher->entry.number)
        TRY(work_queue_entry(pass->restore->queue, piece->entry, &fetcher->entry, error));

    uint8_t *data = fetcher->run + fetcher->run_length;
    if (!is_there_already(fetcher, piece, data)) {
        int result = fetch(pass, piece, data, error);
        if (result == 0)
            fetcher->run_length += piece->length;
        else if (reader_is_damage(result))
            restore_note_damage(pass->restore, fetcher->entry.inode, error->message);
        else
            return result == -ENOMEDIUM ? 0 : result;
    }
    pass->done_bytes += piece->length;
    return 0;
}

static int restore_batches(struct workers *workers, struct fetcher *fetcher, struct error *error)
{
    struct work_queue_batch *batch = &fetcher->batch;
    do {
        TRY(work_queue_next_batch(fetcher->pass->restore->queue, fetcher->pass->round, batch,
                                  error));
        for (size_t i = 0; i < batch->count; i++) {
            TRY(workers_check(workers));
            TRY(restore_piece(fetcher, &batch->pieces[i], error));
        }
        TRY(write_run(fetcher, error));
    } while (batch->count > 0);
    return 0;
}

static int run_fetcher(struct workers *workers, void *context, struct error *error)
{
    AUTO(free) struct fetcher *fetcher = NEW(struct fetcher);
    fetcher->pass = context;
    fetcher->cursor = restore_cursor(fetcher->pass->restore);
    return restore_release(&fetcher->cursor, restore_batches(workers, fetcher, error), error);
}

static void cancel_requests(void *context)
{
    struct pass *pass = context;
    object_cancel(archive_store(reader_archive(pass->restore->reader)));
}

static int run_rounds(struct pass *pass, struct error *error)
{
    struct restore *restore = pass->restore;
    struct workers_task task = {.name = "restore",
                                .threads = FETCHERS,
                                .work = run_fetcher,
                                .context = pass,
                                .cancel = cancel_requests,
                                .progress = restore->options->progress,
                                .step = "restoring",
                                .done_bytes = &pass->done_bytes,
                                .total_bytes = restore->summary->bytes};
    for (unsigned fruitless = 0; fruitless < FRUITLESS_ROUNDS_MAX; pass->round++) {
        uint64_t before = pass->done_bytes;
        TRY(workers_run(&task, error));
        if (pass->round == ROUND_HOT)
            continue;
        if (atomic_exchange(&pass->postponed, 0) == 0)
            return 0;
        fruitless = pass->done_bytes == before ? fruitless + 1 : 0;
        AUTO(free) char *waiting = thaw_describe(pass->thaw);
        if (waiting)
            restore->options->notice(restore->options->context, waiting);
        TRY(thaw_wait(pass->thaw, restore->options->progress, error));
    }
    return error_set(error, -ENOMEDIUM,
                     "some packs stay archived although they were asked for; thaw everything "
                     "under " PACK_PREFIX " with the provider's own tools");
}

int restore_write_data(struct restore *restore, struct error *error)
{
    struct pass pass = {.restore = restore,
                        .thaw = thaw_new(archive_store(reader_archive(restore->reader)))};
    int result = run_rounds(&pass, error);
    thaw_free(pass.thaw);
    return result;
}
