#include "tierd/cutter.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/base/log.h"

#define PENDING_BYTES (2 * MIB)

struct range {
    uint64_t start;
    uint64_t end;
};

void cutter_free(struct cutter *cutter)
{
    buffer_free(&cutter->pending);
}

/* Cuts blobs until fewer than `leave` bytes are pending. */
static int cut_pending(struct cutter *cutter, size_t leave, struct error *error)
{
    struct buffer *pending = &cutter->pending;
    struct catalog_piece piece;
    size_t at = 0;

    for (; pending->length - at >= MAX(leave, 1); at += piece.length) {
        TRY(reducer_take(cutter->reducer, cutter->pending_offset + at, pending->data + at,
                         pending->length - at, &piece, error));
        TRY(changes_put_piece(cutter->intake->changes, &piece, error));
    }
    if (at > 0)
        memmove(pending->data, pending->data + at, pending->length - at);
    pending->length -= at;
    cutter->pending_offset += at;
    return 0;
}

static int mark_missing(struct cutter *cutter, const struct view_extent *extent,
                        struct error *error)
{
    log_error("cannot back up %" PRIu64 " bytes at %" PRIu64 " of inode %" PRIu64
              ": the pool has no readable copy",
              extent->length, extent->offset, cutter->file.inode);
    TRY(cut_pending(cutter, 0, error));
    for (uint64_t at = 0; at < extent->length; at += BLOB_BYTES_MAX) {
        struct catalog_piece piece = {cutter->file.inode, extent->offset + at,
                                      MIN(extent->length - at, BLOB_BYTES_MAX), 0};
        TRY(changes_put_piece(cutter->intake->changes, &piece, error));
    }
    return 0;
}

/* Bytes that did not change are in the backup, even if the pool has lost them. */
static int read_from_backup(struct cutter *cutter, const struct view_extent *extent,
                            struct error *error)
{
    struct catalog *head = cutter->intake->head;
    int result =
        blob_read_file(head, head, cutter->file.inode, extent->offset,
                       buffer_extend(&cutter->pending, extent->length), extent->length, error);
    if (result < 0)
        cutter->pending.length -= extent->length;
    return archive_is_damage(result) || result == -ENOMEDIUM ? -EIO : result;
}

/* The pool may have fetched lost bytes since the view, and stored them at another address. */
static int read_from_file(struct cutter *cutter, const struct view_extent *extent,
                          struct error *error)
{
    const struct intake *intake = cutter->intake;
    struct catalog_piece range = {cutter->file.inode, extent->offset, extent->length, 0};
    AUTO_BUFFER struct buffer data = {0};

    int found = source_reread(intake->source, intake->view->number, &range, &data, error);
    if (found <= 0)
        return found ?: -EIO;
    buffer_put(&cutter->pending, data.data, data.length);
    return 0;
}

static int feed(struct cutter *cutter, const struct view_extent *extent, struct error *error)
{
    const struct intake *intake = cutter->intake;

    if (extent->offset != cutter->pending_offset + cutter->pending.length) {
        TRY(cut_pending(cutter, 0, error));
        cutter->pending_offset = extent->offset;
    }
    if (progress_report(intake->progress, "backing up", cutter->done_bytes, intake->fresh_bytes) <
        0)
        return error_set(error, -ECANCELED, "interrupted");
    cutter->done_bytes += extent->fresh ? extent->length : 0;

    int result = source_read(intake->source, cutter->file.inode, extent, &cutter->pending, error);
    TRY_SQL(sql_failure(changes_sql(intake->changes)));
    if (result == -EIO && !extent->fresh &&
        extent->offset + extent->length <= cutter->file.old_size)
        result = read_from_backup(cutter, extent, error);
    if (result == -EIO)
        result = read_from_file(cutter, extent, error);
    if (result == -EIO)
        return mark_missing(cutter, extent, error);
    TRY(result);
    return cutter->pending.length >= PENDING_BYTES ? cut_pending(cutter, BLOB_BYTES_MAX, error) : 0;
}

struct overlap {
    struct range range;
    struct range covered; /* grows to hold each piece */
    struct changes *deleting;
};

static int visit_overlap(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct overlap *overlap = context;
    uint64_t end = piece->offset + piece->length;
    struct row_key key = row_key_piece(piece->inode, end);

    if (piece->offset >= overlap->range.end)
        return VISIT_STOP;
    overlap->covered.start = MIN(overlap->covered.start, piece->offset);
    overlap->covered.end = MAX(overlap->covered.end, end);
    return overlap->deleting ? changes_put(overlap->deleting, &key, NULL, error) : 0;
}

/* Widens the range to whole pieces of the head, and perhaps deletes them. */
static int cover(struct cutter *cutter, struct range *range, bool deleting, struct error *error)
{
    const struct intake *intake = cutter->intake;
    struct overlap overlap = {*range, *range, deleting ? intake->changes : NULL};

    if (range->start < cutter->file.old_size)
        TRY(catalog_pieces(intake->head, cutter->file.inode, range->start, visit_overlap, &overlap,
                           error));
    *range = overlap.covered;
    return 0;
}

static int recut(struct cutter *cutter, struct range region, struct error *error)
{
    struct view_extent extent;

    TRY(cover(cutter, &region, true, error));
    for (uint64_t at = region.start; at < region.end; at = extent.offset + extent.length) {
        int found =
            source_extent_after(cutter->intake->source, cutter->file.inode, at, &extent, error);
        TRY(found);
        if (!found || extent.offset >= region.end)
            break;
        uint64_t skipped = at > extent.offset ? at - extent.offset : 0;
        extent.offset += skipped;
        extent.position += skipped;
        extent.length = MIN(extent.length - skipped, region.end - extent.offset);
        if (!extent.fresh) {
            /* A piece at a time, so that one which is lost does not take its neighbours along. */
            struct range piece = {extent.offset, extent.offset + 1};
            TRY(cover(cutter, &piece, false, error));
            if (piece.end > extent.offset + 1)
                extent.length = MIN(extent.length, piece.end - extent.offset);
        }
        TRY(feed(cutter, &extent, error));
    }
    return cut_pending(cutter, 0, error);
}

/* Adds a range that changed to the region, after finishing that if the two lie apart. */
static int touch(struct cutter *cutter, struct range *region, struct range range,
                 struct error *error)
{
    uint64_t old_size = cutter->file.old_size;

    if (range.start >= range.end || range.end <= region->end)
        return 0;
    /* An append takes in a short last piece, or a log would gain a tiny blob each generation. */
    if (range.start == old_size && old_size > 0 && range.end < INT64_MAX) {
        struct range last = {old_size - 1, old_size};
        TRY(cover(cutter, &last, false, error));
        if (last.end - last.start < CHUNKER_MIN)
            range.start = last.start;
    }
    TRY(cover(cutter, &range, false, error));
    if (range.start > region->end) {
        if (region->start < region->end)
            TRY(recut(cutter, *region, error));
        region->start = range.start;
    }
    *region = (struct range){MIN(region->start, range.start), range.end};
    return 0;
}

static int cut_file(struct cutter *cutter, struct error *error)
{
    const struct intake_file *file = &cutter->file;
    struct range region = {0};
    struct view_extent extent;
    uint64_t at = 0;
    int found;

    reducer_begin_file(cutter->reducer, file);
    if (file->old_size == 0)
        return recut(cutter, (struct range){0, INT64_MAX}, error);

    while ((found = source_extent_after(cutter->intake->source, file->inode, at, &extent, error))) {
        TRY(found);
        /* A hole matters only where the head has a piece, and touch() finds that out. */
        TRY(touch(cutter, &region, (struct range){at, extent.offset}, error));
        at = extent.offset + extent.length;
        if (extent.fresh || at > file->old_size)
            TRY(touch(cutter, &region, (struct range){extent.offset, at}, error));
    }
    TRY(touch(cutter, &region, (struct range){at, INT64_MAX}, error));
    return recut(cutter, region, error);
}

int cutter_cut_files(struct cutter *cutter, struct error *error)
{
    int found;
    while ((found = intake_next_file(cutter->intake, &cutter->file, error)) > 0)
        TRY(cut_file(cutter, error));
    return found;
}

static int retry_piece(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct cutter *cutter = context;
    const struct intake *intake = cutter->intake;
    struct row_key key = row_key_piece(piece->inode, piece->offset + piece->length);

    int settled = piece->blob == 0 ? changes_has(intake->changes, &key, error) : 1;
    if (settled != 0)
        return MIN(settled, 0);
    /* Bytes written since the view must wait for the next (invariant 2). */
    int found = source_reread(intake->source, intake->view->number, piece, &cutter->pending, error);
    if (found <= 0)
        return found;
    cutter->file = (struct intake_file){.inode = piece->inode};
    cutter->pending_offset = piece->offset;
    reducer_begin_file(cutter->reducer, &cutter->file);
    return cut_pending(cutter, 0, error);
}

int cutter_retry_missing(struct cutter *cutter, struct error *error)
{
    return catalog_pieces(cutter->intake->head, 0, 0, retry_piece, cutter, error);
}
