#include "backend/archive/packer.h"

#include <errno.h>
#include <sched.h>
#include <string.h>
#include <sys/queue.h>

#include "backend/archive/envelope.h"
#include "backend/archive/frame.h"
#include "backend/base/clock.h"
#include "backend/base/map.h"
#include "backend/base/random.h"
#include "backend/base/thread.h"

#define PACK_BYTES (16 * MIB)
#define COLD_BYTES_MIN (128 * KIB) /* the cheaper classes bill for at least this */
#define BATCH_BLOBS_MAX 16384
#define COMPRESSORS_MAX 4
#define UPLOADERS 4
#define FRAMES_QUEUED_MAX 6
#define PACKS_QUEUED_MAX 1

/* Similar blobs are brought together within a batch, which is then cut into frames. */
static const struct {
    size_t batch_bytes;
    size_t frame_bytes;
} shapes[PACKER_KINDS] = {
    [PACKER_PLAIN] = {16 * MIB, 4 * MIB},
    [PACKER_FAST] = {4 * MIB, MIB},
    [PACKER_RAW] = {MIB, MIB},
    [PACKER_DELTA] = {MIB, MIB},
};

/* Blobs with their bytes: a batch, a frame before compression, or a pack. */
struct bundle {
    struct buffer bytes;
    struct blob *blobs;
    size_t count;
    int level;
    struct blob_pack pack;
    STAILQ_ENTRY(bundle) link;
};

struct member {
    size_t index;
    struct member *next; /* in its group */
    struct member *first;
    struct member *last; /* of the group, if this is its first */
};

struct batch {
    struct bundle bundle;
    struct map members; /* by blob number */
};

struct queue {
    STAILQ_HEAD(, bundle) bundles;
    size_t length;
    size_t working;
    pthread_t threads[MAX(COMPRESSORS_MAX, UPLOADERS)];
    size_t thread_count;
};

struct packer {
    struct archive *archive;
    struct packer_options options;
    struct batch batches[2][PACKER_KINDS]; /* by coldness */
    size_t compressors;

    struct mutex lock; /* for the rest */
    pthread_cond_t changed;
    struct queue frames;
    struct queue packs;
    struct bundle *filling[2];
    struct packer_totals totals;
    struct error failure;
};

static void bundle_free(struct bundle *bundle)
{
    buffer_free(&bundle->bytes);
    free(bundle->blobs);
    free(bundle);
}
DEFINE_AUTO(bundle_free)

static void bundle_add(struct bundle *bundle, struct blob blob, const uint8_t *stored)
{
    blob.stored_offset = bundle->bytes.length;
    buffer_put(&bundle->bytes, stored, blob.stored_length);
    APPEND(bundle->blobs, bundle->count, blob);
}

static void fail(struct packer *packer, int code, const struct error *error)
{
    if (code < 0 && packer->failure.code == 0)
        error_format(&packer->failure, code, "%s", error->message);
    condition_broadcast(&packer->changed);
}

/* Takes the bundle, and starts a thread for it if all are busy. */
static void enqueue(struct packer *packer, struct queue *queue, struct bundle *bundle,
                    size_t threads_max, void *(*run)(void *))
{
    ASSERT_LOCKED(&packer->lock);
    size_t length_max = queue == &packer->frames ? FRAMES_QUEUED_MAX : PACKS_QUEUED_MAX;

    while (queue->length >= length_max && packer->failure.code == 0)
        condition_wait(&packer->changed, &packer->lock);
    STAILQ_INSERT_TAIL(&queue->bundles, bundle, link);
    queue->length++;
    if (packer->failure.code == 0 && queue->thread_count < threads_max &&
        queue->length + queue->working > queue->thread_count) {
        int result = thread_start(&queue->threads[queue->thread_count], "packer", run, packer);
        if (result == 0)
            queue->thread_count++;
        else if (queue->thread_count == 0)
            error_format_system(&packer->failure, result, "cannot start a thread");
    }
    condition_broadcast(&packer->changed);
}

/* NULL once the packer has failed or is being freed. */
static struct bundle *dequeue(struct packer *packer, struct queue *queue)
{
    LOCKED(&packer->lock);
    while (queue->length == 0 && packer->failure.code == 0)
        condition_wait(&packer->changed, &packer->lock);
    if (packer->failure.code)
        return NULL;

    struct bundle *bundle = STAILQ_FIRST(&queue->bundles);
    STAILQ_REMOVE_HEAD(&queue->bundles, link);
    queue->length--;
    queue->working++;
    condition_broadcast(&packer->changed);
    return bundle;
}

static int send_pack(struct packer *packer, struct bundle *pack, struct error *error)
{
    const struct packer_options *options = &packer->options;

    pack->pack.size = pack->bytes.length;
    pack->pack.cold = pack->pack.cold && pack->pack.size >= COLD_BYTES_MIN;
    pack->pack.created_ns = clock_now_ns();
    TRY(options->sending(options->context, &pack->pack, pack->blobs, pack->count, error));
    return object_put(archive_store(packer->archive), pack_key(pack->pack.pack).text,
                      pack->bytes.data, pack->bytes.length,
                      pack->pack.cold ? options->cold_class : NULL, error);
}

static void *run_uploader(void *argument)
{
    struct packer *packer = argument;

    for (struct bundle *next; (next = dequeue(packer, &packer->packs));) {
        AUTO(bundle_free) struct bundle *pack = next;
        struct error error;
        int result = send_pack(packer, pack, &error);

        LOCKED(&packer->lock);
        packer->totals.stored_bytes += pack->pack.stored_bytes;
        packer->totals.sent_bytes += pack->pack.size;
        packer->packs.working--;
        fail(packer, result, &error);
    }
    return NULL;
}

static void close_pack(struct packer *packer, bool cold)
{
    ASSERT_LOCKED(&packer->lock);
    if (packer->filling[cold])
        enqueue(packer, &packer->packs, TAKE(packer->filling[cold]), UPLOADERS, run_uploader);
}

static void place_frame(struct packer *packer, const struct bundle *frame,
                        const struct buffer *body)
{
    ASSERT_LOCKED(&packer->lock);
    bool cold = frame->pack.cold;

    /* Waiting here, not with a full pack in hand, bounds the packs that are in memory. */
    while (packer->packs.length >= PACKS_QUEUED_MAX && packer->failure.code == 0)
        condition_wait(&packer->changed, &packer->lock);

    if (!packer->filling[cold]) {
        /* The random half keeps a fenced writer's packs apart from its successor's. */
        uint64_t number = packer->totals.next_pack++ << 32 | (uint32_t)random_u64();
        packer->filling[cold] = NEW(struct bundle);
        packer->filling[cold]->pack = (struct blob_pack){.pack = number, .cold = cold};
    }
    struct bundle *pack = packer->filling[cold];
    struct object_cipher object_cipher =
        object_cipher_for(packer->archive, PACK_MAGIC, pack_key(pack->pack.pack));
    struct blob_frame place = {pack->pack.pack, MAX(pack->bytes.length, ENVELOPE_HEADER_BYTES),
                               body->length + ENVELOPE_OVERHEAD};

    envelope_put(&object_cipher, &pack->bytes, body->data, body->length);
    pack->pack.stored_bytes += frame->bytes.length;
    for (size_t i = 0; i < frame->count; i++) {
        APPEND(pack->blobs, pack->count, frame->blobs[i]);
        pack->blobs[pack->count - 1].frame = place;
    }
    if (pack->bytes.length >= PACK_BYTES || pack->count >= PACK_BLOBS_MAX)
        close_pack(packer, cold);
}

static void *run_compressor(void *argument)
{
    struct packer *packer = argument;
    AUTO(frame_compressor_free) struct frame_compressor *compressor = frame_compressor_new();
    AUTO_BUFFER struct buffer body = {0};
    const struct error spoilt = {-EIO, "a frame did not survive compression: check the memory"};

    for (struct bundle *next; (next = dequeue(packer, &packer->frames));) {
        AUTO(bundle_free) struct bundle *frame = next;
        body.length = 0;
        int result =
            frame_encode(compressor, frame->bytes.data, frame->bytes.length, frame->level, &body);

        LOCKED(&packer->lock);
        if (result == 0)
            place_frame(packer, frame, &body);
        packer->frames.working--;
        fail(packer, result, &spoilt);
    }
    return NULL;
}

static int submit_frame(struct packer *packer, struct bundle *frame, enum packer_kind kind,
                        bool cold, struct error *error)
{
    frame->level = kind == PACKER_RAW    ? FRAME_LEVEL_RAW
                   : kind == PACKER_FAST ? 1
                                         : packer->options.level;
    frame->pack.cold = cold;
    LOCKED(&packer->lock);
    enqueue(packer, &packer->frames, frame, packer->compressors, run_compressor);
    return packer->failure.code
               ? error_set(error, packer->failure.code, "%s", packer->failure.message)
               : 0;
}

static void batch_clear(struct batch *batch)
{
    MAP_EACH (slot, &batch->members)
        free(slot->value);
    map_free(&batch->members);
    free(TAKE(batch->bundle.blobs));
    batch->bundle.count = batch->bundle.bytes.length = 0;
}

static int flush_batch(struct packer *packer, enum packer_kind kind, bool cold, struct error *error)
{
    struct batch *batch = &packer->batches[cold][kind];
    const struct bundle *all = &batch->bundle;
    AUTO(bundle_free) struct bundle *frame = NULL;

    for (size_t i = 0; i < all->count; i++) {
        struct member *member = map_get(&batch->members, all->blobs[i].number);
        for (member = member->first == member ? member : NULL; member; member = member->next) {
            const struct blob *blob = &all->blobs[member->index];
            if (frame && frame->bytes.length >= shapes[kind].frame_bytes)
                TRY(submit_frame(packer, TAKE(frame), kind, cold, error));
            if (!frame)
                frame = NEW(struct bundle);
            bundle_add(frame, *blob, all->bytes.data + blob->stored_offset);
        }
    }
    batch_clear(batch);
    return frame ? submit_frame(packer, TAKE(frame), kind, cold, error) : 0;
}

int packer_add(struct packer *packer, const struct packer_item *item, struct error *error)
{
    bool cold = item->cold && packer->options.cold_class;
    struct batch *batch = &packer->batches[cold][item->kind];
    struct member *beside = map_get(&batch->members, item->beside);
    struct member *member = NEW(struct member);

    member->index = batch->bundle.count;
    member->first = beside ? beside->first : member;
    if (beside)
        member->first->last->next = member;
    member->first->last = member;
    REQUIRE(item->blob.number > 0 && !map_put(&batch->members, item->blob.number, member));
    bundle_add(&batch->bundle, item->blob, item->stored);
    if (batch->bundle.bytes.length < shapes[item->kind].batch_bytes &&
        batch->bundle.count < BATCH_BLOBS_MAX)
        return 0;
    return flush_batch(packer, item->kind, cold, error);
}

const uint8_t *packer_waiting(struct packer *packer, uint64_t number, enum packer_kind kind,
                              bool cold)
{
    struct batch *batch = &packer->batches[cold && packer->options.cold_class][kind];
    struct member *member = map_get(&batch->members, number);
    const struct blob *blob = member ? &batch->bundle.blobs[member->index] : NULL;
    return blob && blob->chain == 0 ? batch->bundle.bytes.data + blob->stored_offset : NULL;
}

static void drain(struct packer *packer, const struct queue *queue)
{
    while (queue->length + queue->working > 0 && packer->failure.code == 0)
        condition_wait(&packer->changed, &packer->lock);
}

int packer_finish(struct packer *packer, struct packer_totals *totals, struct error *error)
{
    for (int cold = 0; cold < 2; cold++)
        for (int kind = 0; kind < PACKER_KINDS; kind++)
            TRY(flush_batch(packer, kind, cold, error));

    LOCKED(&packer->lock);
    drain(packer, &packer->frames);
    close_pack(packer, false);
    close_pack(packer, true);
    drain(packer, &packer->packs);
    *totals = packer->totals;
    return packer->failure.code
               ? error_set(error, packer->failure.code, "%s", packer->failure.message)
               : 0;
}

struct packer *packer_new(struct archive *archive, const struct packer_options *options)
{
    struct packer *packer = NEW(struct packer);
    cpu_set_t processors;
    int count = sched_getaffinity(0, sizeof processors, &processors) ? 1 : CPU_COUNT(&processors);

    packer->archive = archive;
    packer->options = *options;
    packer->compressors = MIN(count, COMPRESSORS_MAX);
    packer->totals.next_pack = MAX(options->next_pack, 1);
    mutex_init(&packer->lock, RANK_PACKER);
    condition_init(&packer->changed);
    STAILQ_INIT(&packer->frames.bundles);
    STAILQ_INIT(&packer->packs.bundles);
    return packer;
}

static void queue_stop(struct queue *queue)
{
    for (size_t i = 0; i < queue->thread_count; i++)
        thread_join(queue->threads[i]);
    for (struct bundle *next = STAILQ_FIRST(&queue->bundles); next;) {
        AUTO(bundle_free) struct bundle *bundle = next;
        next = STAILQ_NEXT(bundle, link);
    }
}

void packer_free(struct packer *packer)
{
    {
        LOCKED(&packer->lock);
        fail(packer, -ECANCELED, &(struct error){.message = "cancelled"});
    }
    queue_stop(&packer->frames);
    queue_stop(&packer->packs);
    for (int cold = 0; cold < 2; cold++) {
        if (packer->filling[cold])
            bundle_free(packer->filling[cold]);
        for (int kind = 0; kind < PACKER_KINDS; kind++) {
            batch_clear(&packer->batches[cold][kind]);
            buffer_free(&packer->batches[cold][kind].bundle.bytes);
        }
    }
    condition_destroy(&packer->changed);
    mutex_destroy(&packer->lock);
    free(packer);
}
