/* The hooks, and the questions of maintain.h that read no data. */
#include "backend/volume/maintain.h"

#include "backend/base/numbers.h"
#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/write_buffer.h"

void volume_on_reclaim(struct volume *volume, volume_reclaimer *reclaim, void *context)
{
    LOCKED(&volume->lock);
    volume->hooks.reclaim = reclaim;
    volume->hooks.reclaim_context = context;
}

void volume_on_fetch(struct volume *volume, volume_fetcher *fetch, void *context)
{
    LOCKED(&volume->lock);
    volume->hooks.fetch = fetch;
    volume->hooks.fetch_context = context;
}

void volume_on_use(struct volume *volume, volume_observer *observe, void *context)
{
    LOCKED(&volume->lock);
    volume->hooks.observe = observe;
    volume->hooks.observe_context = context;
}

void volume_on_classify(struct volume *volume, volume_classifier *classify, void *context)
{
    LOCKED(&volume->lock);
    volume->hooks.classify = classify;
    volume->hooks.classify_context = context;
}

uint64_t volume_activity(struct volume *volume)
{
    return atomic_load_explicit(&volume->activity, memory_order_relaxed);
}

int volume_snapshot(struct volume *volume, struct sql **snapshot, struct error *error)
{
    LOCKED(&volume->lock);
    committer_wait_turn(volume);
    return committer_snapshot(volume, snapshot, error);
}

void volume_snapshot_close(struct volume *volume, struct sql *snapshot)
{
    meta_snapshot_close(volume->meta, snapshot);
}

int volume_segment_extents(struct volume *volume, uint64_t segment, struct extent **extents,
                           size_t *count)
{
    AUTO(free) struct extent *found = NULL;
    *count = 0;
    LOCKED(&volume->lock);
    TRY(extents_of_segment(volume, segment, &found, count));
    *extents = TAKE(found);
    return 0;
}

int volume_segment_live(struct volume *volume, uint64_t segment, uint64_t *bytes, size_t *runs)
{
    AUTO(free) struct extent *extents = NULL;
    size_t count;
    TRY(volume_segment_extents(volume, segment, &extents, &count));
    *runs = extents_distinct(extents, count);
    *bytes = 0;
    for (size_t i = 0; i < *runs; i++)
        *bytes += extents[i].length;
    return 0;
}

static int by_segment(const void *first, const void *second)
{
    const struct volume_share *a = first;
    const struct volume_share *b = second;
    return number_order(a->segment, b->segment);
}

/* `indexes` maps a segment to one more than its place among the shares. */
static void add_share(struct volume_where *where, struct map *indexes, const struct extent *extent)
{
    size_t index = (uintptr_t)map_get(indexes, extent->segment);
    if (index == 0) {
        APPEND(where->shares, where->share_count, (struct volume_share){extent->segment, 0});
        index = where->share_count;
        map_put(indexes, extent->segment, (void *)(uintptr_t)index);
    }
    where->shares[index - 1].bytes += extent->length;
}

static int find_shares(struct volume *volume, uint64_t inode, struct volume_where *where)
{
    AUTO_MAP struct map indexes = {0};
    struct extents_step step = {.end = 0};
    while (step.end != UINT64_MAX) {
        if (step.end)
            transaction_yield(volume);
        TRY(extents_find(volume, inode, step.end, UINT64_MAX, &step));
        where->extents += step.count;
        for (int i = 0; i < step.count; i++) {
            add_share(where, &indexes, &step.extents[i]);
            if (step.extents[i].stamp > volume->counters.published)
                where->unpublished_bytes += step.extents[i].length;
        }
    }
    if (where->share_count)
        qsort(where->shares, where->share_count, sizeof *where->shares, by_segment);
    return 0;
}

int volume_where(struct volume *volume, uint64_t inode, struct volume_where *where)
{
    *where = (struct volume_where){0};
    LOCKED(&volume->lock);
    struct node *node;
    TRY(node_get(volume, inode, &node));
    TRY(write_buffer_flush(volume, node));
    where->size = node->row.size;
    where->backed_up = node->row.links && node->row.stamp <= volume->counters.published;
    int result = find_shares(volume, inode, where);
    if (result < 0)
        free(TAKE(where->shares));
    return result;
}
