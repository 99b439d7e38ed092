/* The metadata's half of fsck. */
#include <errno.h>
#include <inttypes.h>

#include "backend/meta/tables/file_check.h"
#include "backend/volume/committer.h"

struct checking {
    volume_complainer *complain;
    void *context;
    uint64_t *problems;
    struct segment_info *segments; /* by id, as they were at the snapshot */
    size_t segment_count;
};

static void report(void *context, const char *problem)
{
    struct checking *checking = context;
    ++*checking->problems;
    checking->complain(checking->context, problem);
}

/* Live counts change only under the lock, so these match the snapshot exactly. */
static int take_snapshot(struct volume *volume, struct checking *checking, struct sql **snapshot,
                         struct error *error)
{
    LOCKED(&volume->lock);
    committer_wait_turn(volume);
    int result = committer_write_back(volume);
    if (result < 0)
        return error_system(error, result, "cannot update the metadata");
    size_t count;
    AUTO(free) uint64_t *ids = pool_segment_ids(volume->pool, &count);
    for (size_t i = 0; i < count; i++) {
        struct segment_info info;
        if (pool_segment_info(volume->pool, ids[i], &info) == 0)
            APPEND(checking->segments, checking->segment_count, info);
    }
    return committer_snapshot(volume, snapshot, error);
}

static void check_segment(struct checking *checking, const struct segment_info *segment,
                          const struct segment_use *use)
{
    AUTO(free) char *problem = NULL;
    if (!segment)
        problem = memory_format("extents refer to segment %" PRIu64 ", which the pool lacks",
                                use->segment);
    else if (use->end > segment->length)
        problem = memory_format("extents reach past the end of segment %" PRIu64, segment->id);
    else if (use->bytes != segment->live_bytes)
        problem = memory_format("segment %" PRIu64 " counts %" PRIu64
                                " live bytes, but its extents have %" PRIu64,
                                segment->id, segment->live_bytes, use->bytes);
    if (problem)
        report(checking, problem);
}

static int check_segments(struct checking *checking, struct sql *snapshot)
{
    AUTO(free) struct segment_use *uses = NULL;
    size_t count;
    TRY(file_check_segment_uses(snapshot, &uses, &count));
    const struct segment_use unused = {0};
    size_t next = 0;
    for (size_t i = 0; i < checking->segment_count; i++) {
        const struct segment_info *segment = &checking->segments[i];
        while (next < count && uses[next].segment < segment->id)
            check_segment(checking, NULL, &uses[next++]);
        bool used = next < count && uses[next].segment == segment->id;
        check_segment(checking, segment, used ? &uses[next++] : &unused);
    }
    while (next < count)
        check_segment(checking, NULL, &uses[next++]);
    return 0;
}

int volume_check(struct volume *volume, const struct progress *progress,
                 volume_complainer *complain, void *context, uint64_t *problems,
                 struct error *error)
{
    *problems = 0;
    struct checking checking = {.complain = complain, .context = context, .problems = problems};
    struct sql *snapshot = NULL;
    int result = take_snapshot(volume, &checking, &snapshot, error);
    if (result == 0) {
        result = file_check_tables(snapshot, progress, report, &checking)
                     ?: check_segments(&checking, snapshot);
        volume_snapshot_close(volume, snapshot);
        if (result == -ECANCELED)
            error_format(error, result, "interrupted");
        else if (result < 0)
            error_format(error, result,
                         "cannot read all the metadata: it is damaged, or too much of it changed "
                         "during the check; try again while the pool is quiet");
    }
    free(checking.segments);
    return result;
}
