/*
 * Each new blob takes the first of these forms that applies:
 *
 *   - a reference, if the backup has a blob with the same keyed hash;
 *   - a delta against the previous version: the same file, or the one that it replaced by rename.
 *     The reducer follows how far the bytes have shifted, so an insertion costs only itself;
 *   - compressed beside a similar blob that is still waiting for its pack, which makes no chain;
 *   - a delta against any other similar blob. Blobs are similar if they share a super-feature;
 *   - whole: compressed, or raw if a sample looks random.
 *
 * The index cache gives only hints, which are confirmed in the authenticated catalog. Bases are
 * read from the pool and checked by hash, never downloaded, and each delta is applied and compared
 * with its source before it is sent. So a wrong hint or a changed base costs bytes, never
 * correctness. Chains of deltas are bounded, and more tightly for hot files, to bound the time of a
 * restore.
 */
#include "tierd/reducer.h"

#include <errno.h>
#include <string.h>

#include "backend/archive/delta.h"
#include "backend/archive/frame.h"
#include "tierd/bases.h"

/* A smaller blob saves less as a delta than its bases cost to name and to fetch. */
#define DELTA_BLOB_MIN 256
/* How far from where it was expected a blob that was reused is looked for. */
#define DRIFT_SEARCH_BYTES (768 * KIB)
#define END_PROBES 32
#define END_PROBE_BYTES 16

struct reducer {
    struct reducer_options with;
    struct chunker chunker;
    struct bases bases;
    struct intake_file file;
    /* The head's file that this one resembles here, and how much further on it has these bytes. */
    uint64_t guide;
    int64_t drift;
    struct buffer base;
    struct buffer delta;
    struct buffer check;
    uint64_t grouped_bytes;
};

/* A blob on its way in. */
struct newcomer {
    uint64_t offset;
    const uint8_t *data;
    struct packer_item item;
};

struct reducer *reducer_new(const struct reducer_options *options)
{
    struct reducer *reducer = NEW(struct reducer);
    reducer->with = *options;
    reducer->bases.archive = catalog_archive(options->head);
    reducer->bases.source = options->source;
    chunker_init(&reducer->chunker);
    return reducer;
}

void reducer_free(struct reducer *reducer)
{
    bases_free(&reducer->bases);
    buffer_free(&reducer->base);
    buffer_free(&reducer->delta);
    buffer_free(&reducer->check);
    free(reducer);
}

void reducer_begin_file(struct reducer *reducer, const struct intake_file *file)
{
    reducer->file = *file;
    reducer->guide = file->previous;
    reducer->drift = 0;
}

static uint32_t chain_limit(const struct reducer *reducer)
{
    if (reducer->file.class != VIEW_HOT)
        return BLOB_CHAIN_MAX;
    return reducer->with.hot_is_raw ? 0 : BLOB_CHAIN_HOT_MAX;
}

static int find_blob(struct reducer *reducer, uint64_t number, struct blob *blob,
                     struct error *error)
{
    return index_cache_find_blob(reducer->with.cache, reducer->with.head, number, blob, error);
}

/* Where the guide's byte for `offset` is. Files end far enough below 2^63 for this, or wrap. */
static int64_t guided(const struct reducer *reducer, uint64_t offset)
{
    return (int64_t)(offset + (uint64_t)reducer->drift);
}

static bool tails_agree(const uint8_t *a, const uint8_t *b, size_t length)
{
    size_t step = length / 4 / END_PROBES;
    size_t equal = 0;

    for (size_t i = 0; i < END_PROBES; i++) {
        size_t at = length - END_PROBE_BYTES - i * step;
        equal += memcmp(a + at, b + at, END_PROBE_BYTES) == 0;
    }
    return equal >= END_PROBES / 2;
}

/*
 * Keeps the guide's cut if its blob is still here, whole or edited in place. That gives each delta
 * one base, and lets a pool that took over match cuts that content alone would not give.
 * Returns 1 with the length and hash set, or 0.
 */
static int cut_as_before(struct reducer *reducer, struct newcomer *new, size_t available,
                         struct error *error)
{
    struct blob *blob = &new->item.blob;
    int64_t at = guided(reducer, new->offset);
    struct nearby nearby;
    struct blob old;
    const uint8_t *bytes;

    TRY(bases_nearby(reducer->with.head, reducer->guide, at, at + 1, &nearby, error));
    const struct catalog_piece *piece = &nearby.pieces[0];
    if (nearby.count == 0 || (int64_t)piece->offset != at || piece->length > available)
        return 0;
    int found = find_blob(reducer, piece->blob, &old, error);
    if (found <= 0)
        return found;

    blob->length = piece->length;
    blob_hash(reducer->bases.archive, new->data, blob->length, blob->hash);
    if (blob->length == available)
        return 1;
    /* A short blob is kept only if another follows it; else an append would never fill it up. */
    if (blob->length < CHUNKER_MIN) {
        TRY(bases_nearby(reducer->with.head, reducer->guide, at, at + blob->length + 1, &nearby,
                         error));
        return nearby.count > 1 && memcmp(blob->hash, old.hash, BLOB_HASH_BYTES) == 0;
    }
    if (memcmp(blob->hash, old.hash, BLOB_HASH_BYTES) == 0)
        return 1;
    found = bases_load(&reducer->bases, &old, piece, &bytes, error);
    return found <= 0 ? found : tails_agree(new->data, bytes, blob->length);
}

/* Returns 1, with the blob's number set, if the backup has these bytes. */
static int reuse(struct reducer *reducer, struct newcomer *new, struct error *error)
{
    struct blob *blob = &new->item.blob;
    uint64_t number;
    struct blob known;

    TRY(index_cache_find_hash(reducer->with.cache, blob->hash, &number, error));
    int found = find_blob(reducer, number, &known, error);
    if (found <= 0)
        return found;
    if (known.length != blob->length || memcmp(known.hash, blob->hash, BLOB_HASH_BYTES) != 0 ||
        known.chain > chain_limit(reducer))
        return 0;
    blob->number = number;
    reducer->with.commit->savings.deduplicated_bytes += blob->length;
    return 1;
}

/* A blob that was reused shows how far the contents have shifted. */
static int follow_reused(struct reducer *reducer, const struct newcomer *new, struct error *error)
{
    int64_t at = guided(reducer, new->offset);
    int64_t nearest = INT64_MAX;
    struct nearby nearby;

    TRY(bases_nearby(reducer->with.head, reducer->guide, at - (int64_t)DRIFT_SEARCH_BYTES,
                     (int64_t)(at + DRIFT_SEARCH_BYTES), &nearby, error));
    for (size_t i = 0; i < nearby.count; i++) {
        int64_t distance = (int64_t)nearby.pieces[i].offset - at;
        if (nearby.pieces[i].blob == new->item.blob.number && llabs(distance) < llabs(nearest))
            nearest = distance;
    }
    reducer->drift += nearest == INT64_MAX ? 0 : nearest;
    return 0;
}

/* Appends the blob at `home` to the newcomer's bases, if its chain allows. Returns 1 or 0. */
static int add_base(struct reducer *reducer, struct blob *blob, const struct catalog_piece *home,
                    struct error *error)
{
    struct blob base;
    const uint8_t *bytes;

    int found = find_blob(reducer, home->blob, &base, error);
    if (found <= 0)
        return found;
    if (blob->base_count == BLOB_BASES_MAX || blob->chain + base.chain > chain_limit(reducer))
        return 0;
    found = bases_load(&reducer->bases, &base, home, &bytes, error);
    if (found <= 0)
        return found;
    buffer_put(&reducer->base, bytes, base.length);
    blob->bases[blob->base_count++] = base.number;
    blob->chain += base.chain;
    return 1;
}

static struct blob begin_delta(struct reducer *reducer, const struct newcomer *new)
{
    struct blob blob = new->item.blob;
    blob.chain = 1;
    reducer->base.length = 0;
    return blob;
}

/* Makes the newcomer a delta against the gathered bases, if that wins. Returns 1 or 0. */
static int finish_delta(struct reducer *reducer, struct newcomer *new, const struct blob *blob,
                        int64_t *shift, int64_t *savings, struct error *error)
{
    struct buffer *delta = &reducer->delta;
    size_t length = blob->length;
    /* Literals that would have compressed do so less well apart from their neighbours. */
    size_t limit = new->item.kind == PACKER_RAW ? length * 7 / 8 : length / 2;

    if (blob->base_count == 0 ||
        !delta_encode(&reducer->base, new->data, length, limit, shift, delta))
        return 0;
    reducer->check.length = 0;
    uint8_t *check = buffer_extend(&reducer->check, length);
    if (!delta_apply(&reducer->base, cursor_over(delta->data, delta->length), check, length) ||
        memcmp(check, new->data, length) != 0)
        return error_set(error, -EIO, "a delta did not decode to its blob: check the memory");

    new->item.blob = *blob;
    new->item.blob.stored_length = delta->length;
    new->item.stored = delta->data;
    new->item.kind = PACKER_DELTA;
    *savings += (int64_t)(length - delta->length);
    return 1;
}

/* Tries the blobs that `guide` has where the newcomer should be, and follows it if that wins. */
static int delta_by_place(struct reducer *reducer, struct newcomer *new, uint64_t guide, int64_t at,
                          struct error *error)
{
    struct commit_savings *savings = &reducer->with.commit->savings;
    struct blob blob = begin_delta(reducer, new);
    int64_t end = (int64_t)((uint64_t)at + blob.length);
    int64_t origin = 0;
    struct nearby nearby;

    TRY(bases_nearby(reducer->with.head, guide, at, end, &nearby, error));
    for (size_t i = 0; i < nearby.count; i++) {
        const struct catalog_piece *piece = &nearby.pieces[i];
        int64_t start = (int64_t)piece->offset;
        int64_t overlap = MIN(start + piece->length, end) - MAX(start, at);
        if (overlap < MIN(piece->length, blob.length) / 16)
            continue;
        if (blob.base_count == 0)
            origin = start;
        TRY(add_base(reducer, &blob, piece, error));
    }

    int64_t shift = at - origin;
    int made = finish_delta(
        reducer, new, &blob, &shift,
        guide == reducer->file.previous ? &savings->delta_bytes : &savings->similar_bytes, error);
    if (made > 0) {
        reducer->guide = guide;
        reducer->drift = (int64_t)((uint64_t)origin + (uint64_t)shift - new->offset);
    }
    return made;
}

/* Quiet data is compressed beside a similar blob that is still waiting, which makes no chain. */
static int group_with(struct reducer *reducer, struct newcomer *new, uint64_t similar,
                      struct error *error)
{
    struct packer_item *item = &new->item;
    const uint8_t *bytes = packer_waiting(reducer->with.packer, similar, item->kind, item->cold);
    struct blob blob;

    if (!bytes || item->kind == PACKER_RAW || reducer->file.write_intensive)
        return 0;
    int found = find_blob(reducer, similar, &blob, error);
    if (found <= 0)
        return found;
    /* The delta only measures what the two have in common. */
    if (!delta_encode(&(struct buffer){.data = (uint8_t *)bytes, .length = blob.length}, new->data,
                      item->blob.length, item->blob.length, &(int64_t){0}, &reducer->delta))
        return 0;
    reducer->grouped_bytes += item->blob.length - reducer->delta.length;
    item->beside = similar;
    return 1;
}

static int use_similar(struct reducer *reducer, struct newcomer *new, uint64_t similar,
                       struct error *error)
{
    struct catalog_piece home;

    int used = group_with(reducer, new, similar, error);
    if (used != 0)
        return used;
    TRY(index_cache_find_home(reducer->with.cache, similar, &home, error));
    if (home.inode == 0)
        return 0;
    if (similar < catalog_commit(reducer->with.head)->next_blob)
        used = delta_by_place(reducer, new, home.inode, (int64_t)home.offset, error);
    if (used != 0)
        return used;

    struct blob blob = begin_delta(reducer, new);
    TRY(add_base(reducer, &blob, &home, error));
    return finish_delta(reducer, new, &blob, &(int64_t){0},
                        &reducer->with.commit->savings.similar_bytes, error);
}

static int shrink(struct reducer *reducer, struct newcomer *new, const struct sketch *sketch,
                  struct error *error)
{
    uint64_t tried = 0;

    if (chain_limit(reducer) == 0 || new->item.blob.length < DELTA_BLOB_MIN)
        return 0;
    int made = delta_by_place(reducer, new, reducer->guide, guided(reducer, new->offset), error);
    for (size_t i = 0; i < sketch->count && made == 0; i++) {
        uint64_t similar;
        TRY(index_cache_find_feature(reducer->with.cache, sketch->features[i], &similar, error));
        if (similar != 0 && similar != tried)
            made = use_similar(reducer, new, tried = similar, error);
    }
    return MIN(made, 0);
}

static int store(struct reducer *reducer, struct newcomer *new, struct error *error)
{
    struct packer_item *item = &new->item;
    struct sketch sketch = chunker_sketch(&reducer->chunker, new->data, item->blob.length);

    item->blob.number = reducer->with.commit->next_blob++;
    item->blob.stored_length = item->blob.length;
    item->stored = new->data;
    item->cold = reducer->file.class == VIEW_COLD;
    if (chain_limit(reducer) == 0 || frame_looks_incompressible(new->data, item->blob.length))
        item->kind = PACKER_RAW;
    else
        item->kind = reducer->file.class == VIEW_HOT ? PACKER_FAST : PACKER_PLAIN;

    TRY(shrink(reducer, new, &sketch, error));
    TRY(index_cache_add_blob(reducer->with.cache, &item->blob, error));
    TRY(index_cache_set_sketch(reducer->with.cache, item->blob.number, &sketch, error));
    return packer_add(reducer->with.packer, item, error);
}

int reducer_take(struct reducer *reducer, uint64_t offset, const uint8_t *data, size_t available,
                 struct catalog_piece *piece, struct error *error)
{
    struct newcomer new = {.offset = offset, .data = data};
    struct blob *blob = &new.item.blob;

    int kept = cut_as_before(reducer, &new, available, error);
    TRY(kept);
    if (!kept) {
        blob->length = chunker_cut(&reducer->chunker, data, available);
        blob_hash(reducer->bases.archive, data, blob->length, blob->hash);
    }

    int reused = reuse(reducer, &new, error);
    TRY(reused);
    if (!reused)
        TRY(store(reducer, &new, error));
    else if (!kept)
        TRY(follow_reused(reducer, &new, error));
    reducer->with.commit->savings.offered_bytes += blob->length;
    *piece = (struct catalog_piece){reducer->file.inode, offset, blob->length, blob->number};
    return index_cache_set_home(reducer->with.cache, piece, error);
}

int reducer_finish(struct reducer *reducer, struct error *error)
{
    struct commit *commit = reducer->with.commit;
    struct packer_totals totals;

    TRY(packer_finish(reducer->with.packer, &totals, error));
    int64_t compressed = (int64_t)(totals.stored_bytes - totals.sent_bytes);
    int64_t grouped = MAX(MIN((int64_t)reducer->grouped_bytes, compressed), 0);
    commit->savings.similar_bytes += grouped;
    commit->savings.compressed_bytes += compressed - grouped;
    commit->next_pack = totals.next_pack;
    return 0;
}
