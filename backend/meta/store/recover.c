/*
 * Opening the store: finding the newest state that some image and some log make up together.
 *
 *   1. Read each disk's image header, and the unbroken chain of records at the start of its log.
 *   2. The candidates are the state of each header and the end of each chain. One can be had from
 *      any image whose header names only states on the way to it, even if the log is another
 * disk's.
 *   3. The best has the highest epoch; then an epoch that some label confirms; then the highest
 *      commit. Every image that serves it is current, and the rest are left to resync.c.
 *
 * A commit is acknowledged only once every current mirror has it, so whichever of them is left
 * gives all that was acknowledged. Nothing is written here: the disks may hold an old database, or
 * one of two histories, and the pool has yet to compare it with the labels and perhaps refuse it.
 */
#include <errno.h>

#include "backend/meta/store/mirror.h"

/* The records at the start of a log, as far as each follows from the one before. */
struct chain {
    struct io_buffer *bytes;
    struct record *records;
    size_t count;
    size_t length;
    bool ends_in_newer;
};

/* What one disk holds. */
struct holding {
    bool has_header;
    bool eligible;
    int64_t log_size;
    struct chain chain;
};

/* A state of the database. Without a chain, it is that of a whole image. */
struct state {
    struct mark mark;
    const struct chain *chain;
    bool confirmed; /* its epoch is on some label */
    size_t images;  /* how many it can be had from */
};

static void read_chain(const struct store *store, struct drive *drive, struct holding *holding)
{
    struct chain *chain = &holding->chain;
    int64_t result;
    holding->log_size =
        drive_run(drive, (struct drive_request){.kind = DRIVE_REFRESH, .file = FILE_LOG});
    AUTO(io_buffer_release)
    struct io_buffer *head = mirror_read(drive, FILE_LOG, 0, BLOCK_BYTES, &result);
    if (holding->log_size < BLOCK_BYTES || !head || !record_may_start(head->data))
        return;
    size_t size = MIN((uint64_t)holding->log_size, RECORD_BYTES_MAX) / BLOCK_BYTES * BLOCK_BYTES;
    /* A bad sector past the last record must not hide the records. */
    for (; size >= BLOCK_BYTES; size = size / 2 / BLOCK_BYTES * BLOCK_BYTES) {
        chain->bytes = mirror_read(drive, FILE_LOG, 0, size, &result);
        if (chain->bytes)
            break;
    }
    struct record record;
    while (chain->bytes &&
           record_decode(chain->bytes->data + chain->length, size - chain->length, store->salt,
                         &record) &&
           (chain->count == 0 || record.previous == chain->records[chain->count - 1].mark.token)) {
        APPEND(chain->records, chain->count, record);
        chain->length += record.length;
    }
    chain->ends_in_newer = chain->bytes && record_is_newer(chain->bytes->data + chain->length,
                                                           size - chain->length, store->salt);
}

static void holding_free(struct holding *holding)
{
    io_buffer_release(holding->chain.bytes);
    free(holding->chain.records);
}

/* A commit begins only once the one before it is on every mirror, so only the last is in doubt. */
uint64_t store_read_acknowledged(struct pool *pool, struct drive *drive, struct epoch epoch)
{
    AUTO(store_close) struct store *store = store_create(pool);
    struct holding holding = {0};
    struct image_header header;
    uint64_t newest = 0;
    if (mirror_read_header(store, drive, &header) == 0 && header.to.epoch.token == epoch.token)
        newest = header.to.commit;
    read_chain(store, drive, &holding);
    for (size_t i = 0; i < holding.chain.count; i++)
        if (holding.chain.records[i].mark.epoch.token == epoch.token)
            newest = MAX(newest, holding.chain.records[i].mark.commit);
    holding_free(&holding);
    return newest ? commit_last_major(newest - 1) : 0;
}

static int survey(struct store *store, struct mirror *mirror, struct holding *holding,
                  struct error *error)
{
    struct drive *drive = mirror->home.drive;
    int64_t size =
        drive_run(drive, (struct drive_request){.kind = DRIVE_REFRESH, .file = FILE_IMAGE});
    int result = mirror_read_header(store, drive, &mirror->header);
    read_chain(store, drive, holding);
    if (result == -EPROTONOSUPPORT || holding->chain.ends_in_newer)
        return error_set(error, -EPROTONOSUPPORT,
                         "the pool's metadata is in a newer format than this "
                         "program reads: upgrade tierfs");
    holding->has_header = result == 0 && size >= BLOCK_BYTES;
    holding->eligible = true;
    mirror->allocated_pages = holding->has_header ? mirror_pages_in(size) : 0;
    mirror->may_have_files = size != -ENOENT || holding->log_size != -ENOENT;
    return 0;
}

static bool passes_through(const struct state *state, uint64_t token)
{
    const struct chain *chain = state->chain;
    for (size_t i = 0; chain && i < chain->count; i++)
        if (chain->records[i].previous == token)
            return true;
    return state->mark.token == token;
}

static bool image_serves(const struct mirror *mirror, const struct holding *holding,
                         const struct state *state)
{
    return holding->has_header && holding->eligible && passes_through(state, mirror->header.from) &&
           passes_through(state, mirror->header.to.token);
}

bool recover_holds_last_commit(struct store *store, struct mirror *mirror)
{
    struct holding holding = {0};
    bool surveyed = survey(store, mirror, &holding, NULL) == 0;
    /* The log may go on with a record that was never acknowledged, and will be overwritten. */
    struct chain chain = {.records = holding.chain.records};
    while (chain.count < holding.chain.count && chain.length < store->log_offset)
        chain.length += chain.records[chain.count++].length;
    bool same_log =
        chain.length == store->log_offset &&
        (chain.count == 0 || chain.records[chain.count - 1].mark.token == store->mark.token);
    bool holds =
        surveyed && same_log && holding.log_size >= (int64_t)LOG_BYTES_MIN &&
        image_serves(mirror, &holding, &(struct state){.mark = store->mark, .chain = &chain});
    holding_free(&holding);
    return holds;
}

static bool is_better(const struct state *state, const struct state *other)
{
    if (state->mark.epoch.number != other->mark.epoch.number)
        return state->mark.epoch.number > other->mark.epoch.number;
    if (state->confirmed != other->confirmed)
        return state->confirmed;
    if (state->mark.commit != other->mark.commit)
        return state->mark.commit > other->mark.commit;
    return state->images > other->images || (state->images == other->images && !state->chain);
}

static void weigh(const struct store *store, const struct holding *holdings, struct state state,
                  struct state *best)
{
    for (size_t i = 0; i < store->mirror_count; i++) {
        state.images += image_serves(&store->mirrors[i], &holdings[i], &state);
        state.confirmed |= store->mirrors[i].home.epoch.token == state.mark.epoch.token;
    }
    if (state.images && (!best->images || is_better(&state, best)))
        *best = state;
}

static struct state state_of(const struct chain *chain)
{
    return (struct state){.mark = chain->records[chain->count - 1].mark, .chain = chain};
}

static struct state newest_state(const struct store *store, const struct holding *holdings)
{
    struct state best = {0};
    for (size_t i = 0; i < store->mirror_count; i++) {
        if (holdings[i].has_header)
            weigh(store, holdings, (struct state){.mark = store->mirrors[i].header.to}, &best);
        if (holdings[i].eligible && holdings[i].chain.count)
            weigh(store, holdings, state_of(&holdings[i].chain), &best);
    }
    return best;
}

static int restrict_to_side(const struct store *store, struct holding *holdings, const char *pick,
                            struct error *error)
{
    const struct mirror *picked = NULL;
    for (size_t i = 0; i < store->mirror_count; i++)
        if (pool_drive_is_at(store->pool, store->mirrors[i].home.drive, pick))
            picked = &store->mirrors[i];
    if (!picked)
        return error_set(error, -ENOENT, "%s is not one of this pool's disks", pick);
    for (size_t i = 0; i < store->mirror_count; i++)
        holdings[i].eligible = store->mirrors[i].home.epoch.token == picked->home.epoch.token;
    return 0;
}

/* A log that went on from the image to somewhere else is another history's, and is kept. */
static bool went_elsewhere(const struct mirror *mirror, const struct holding *holding,
                           const struct state *best)
{
    if (holding->chain.count == 0)
        return false;
    struct state own = state_of(&holding->chain);
    return image_serves(mirror, holding, &own) && !passes_through(best, own.mark.token);
}

static void adopt(struct store *store, const struct holding *holdings, const struct state *best)
{
    const struct chain *chain = best->chain;
    store->mark = best->mark;
    store->page_count = store->prepared_page_count = best->mark.page_count;
    store->log_base = chain ? chain->records[0].previous : best->mark.token;
    store->log_offset = chain ? chain->length : 0;
    store->recovery_unsynced = true;
    store->recovered_log = chain ? io_buffer_retain(chain->bytes) : NULL;
    for (size_t i = 0, at = 0; chain && i < chain->count; at += chain->records[i++].length) {
        for (uint32_t index = 0, number; index < chain->records[i].count; index++) {
            const uint8_t *page =
                record_page(chain->bytes->data + at, &chain->records[i], index, &number);
            free(map_put(&store->logged, number, memory_copy(page, BLOCK_BYTES)));
        }
    }
    int64_t log_size = 0;
    for (size_t i = 0; i < store->mirror_count; i++)
        log_size = MAX(log_size, holdings[i].log_size / BLOCK_BYTES * BLOCK_BYTES);
    store->log_bytes = MAX(LOG_BYTES_MIN, MIN(LOG_BYTES_MAX, (uint64_t)log_size));
    for (int lenient = 0; lenient <= 1 && mirror_count_current(store) == 0; lenient++) {
        for (size_t i = 0; i < store->mirror_count; i++) {
            struct mirror *mirror = &store->mirrors[i];
            const struct chain *own = &holdings[i].chain;
            if (!image_serves(mirror, &holdings[i], best) ||
                (!lenient && went_elsewhere(mirror, &holdings[i], best)))
                continue;
            mirror_set_current(store, mirror, true);
            mirror->log_behind = holdings[i].log_size < (int64_t)LOG_BYTES_MIN ||
                                 (chain && (own->length != chain->length ||
                                            state_of(own).mark.token != best->mark.token));
        }
    }
}

static int recover(struct store *store, struct holding *holdings, const char *pick,
                   struct error *error)
{
    for (size_t i = 0; i < store->mirror_count; i++)
        TRY(survey(store, &store->mirrors[i], &holdings[i], error));
    if (pick)
        TRY(restrict_to_side(store, holdings, pick, error));
    struct state best = newest_state(store, holdings);
    if (!best.images)
        return error_set(error, -ENOENT,
                         "none of the %zu disks found holds a readable copy of the metadata%s: "
                         "attach the others, or restore from the backup",
                         store->mirror_count, pick ? " of that side" : "");
    adopt(store, holdings, &best);
    return 0;
}

int store_open(struct pool *pool, const char *pick, struct store **result, struct error *error)
{
    struct store *store = store_create(pool);
    mirror_refresh_list(store);
    AUTO(free) struct holding *holdings = NEW_ARRAY(struct holding, store->mirror_count);
    int outcome = recover(store, holdings, pick, error);
    for (size_t i = 0; i < store->mirror_count; i++)
        holding_free(&holdings[i]);
    if (outcome < 0)
        store_close(store);
    else
        *result = store;
    return outcome;
}
