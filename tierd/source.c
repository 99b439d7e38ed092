#include "tierd/source.h"

#include <errno.h>
#include <string.h>

#define WINDOW_BYTES (4 * MIB)

struct place {
    uint64_t inode;
    uint64_t offset;
};

struct source {
    struct sql *sql;
    struct wire_client *rpc;
    /* The fresh extents that were read ahead. */
    struct place places[RPC_RANGES_MAX];
    struct rpc_range ranges[RPC_RANGES_MAX];
    size_t count;
    size_t next;
    struct buffer window; /* empty if that read failed */
    size_t window_at;
};

#define EXTENT_COLUMNS "SELECT stop, length, segment, position, fresh, crc, inode FROM extents "

int source_open(struct sql *sql, struct wire_client *rpc, struct source **source,
                struct error *error)
{
    TRY_SQL(sql_script(sql, "CREATE TABLE extents(old, inode, stop, length, segment, position,"
                            "  fresh, crc, PRIMARY KEY(old, inode, stop)) WITHOUT ROWID"));
    *source = NEW(struct source);
    (*source)->sql = sql;
    (*source)->rpc = rpc;
    return 0;
}

void source_close(struct source *source)
{
    buffer_free(&source->window);
    free(source);
}

static uint32_t extent_crc(uint64_t inode, const struct view_extent *extent)
{
    uint64_t fields[] = {inode,           extent->offset,   extent->length,
                         extent->segment, extent->position, extent->fresh};
    return bytes_crc(0, fields, sizeof fields);
}

int source_add(struct source *source, uint64_t inode, const struct view_extent *extent, bool old,
               struct error *error)
{
    TRY_SQL(sql_run(source->sql, "REPLACE INTO extents VALUES(?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
                    SQL_INT(old), SQL_INT(inode), SQL_INT(extent->offset + extent->length),
                    SQL_INT(extent->length), SQL_INT(extent->segment), SQL_INT(extent->position),
                    SQL_INT(extent->fresh), SQL_INT(extent_crc(inode, extent))));
    return 0;
}

static int next_extent(struct source *source, struct sql_rows *rows, struct view_extent *extent,
                       struct error *error)
{
    int found = sql_next(rows);
    if (found <= 0)
        return database_checked(found, error);

    extent->length = sql_int(rows, 1);
    extent->offset = sql_int(rows, 0) - extent->length;
    extent->segment = sql_int(rows, 2);
    extent->position = sql_int(rows, 3);
    extent->fresh = sql_int(rows, 4);
    if (sql_int(rows, 5) != extent_crc(sql_int(rows, 6), extent))
        return database_checked(sql_fail(source->sql, "an extent has a wrong checksum"), error);
    return 1;
}

static struct sql_rows *extents_after(struct source *source, bool old, uint64_t inode,
                                      uint64_t offset)
{
    return sql_query(source->sql,
                     EXTENT_COLUMNS "WHERE old = ?1 AND inode = ?2 AND stop > ?3 ORDER BY stop",
                     SQL_INT(old), SQL_INT(inode), SQL_INT(offset));
}

int source_extent_after(struct source *source, uint64_t inode, uint64_t offset,
                        struct view_extent *extent, struct error *error)
{
    AUTO(sql_done) struct sql_rows *rows = extents_after(source, false, inode, offset);
    return next_extent(source, rows, extent, error);
}

static int read_ahead(struct source *source, struct place from, struct error *error)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(
        source->sql,
        EXTENT_COLUMNS "WHERE old = 0 AND (inode, stop) > (?1, ?2) AND fresh ORDER BY inode, stop",
        SQL_INT(from.inode), SQL_INT(from.offset));
    struct view_extent extent = {0};
    size_t bytes = 0;
    int result = 0;

    source->count = source->next = source->window_at = source->window.length = 0;
    while (source->count < RPC_RANGES_MAX && bytes < WINDOW_BYTES &&
           (result = next_extent(source, rows, &extent, error)) > 0) {
        source->places[source->count] = (struct place){sql_int(rows, 6), extent.offset};
        source->ranges[source->count++] =
            (struct rpc_range){extent.segment, extent.position, extent.length};
        bytes += extent.length;
    }
    TRY(result);
    /* After a loss, each extent is asked for alone, to find which ones are lost. */
    result = rpc_view_read(source->rpc, source->ranges, source->count, &source->window, error);
    return result == -EIO ? 0 : result;
}

static bool is_next(const struct source *source, uint64_t inode, const struct view_extent *extent)
{
    size_t next = source->next;
    return next < source->count && source->places[next].inode == inode &&
           source->places[next].offset == extent->offset &&
           source->ranges[next].length == extent->length;
}

int source_read(struct source *source, uint64_t inode, const struct view_extent *extent,
                struct buffer *data, struct error *error)
{
    if (extent->fresh && !is_next(source, inode, extent))
        TRY(read_ahead(source, (struct place){inode, extent->offset}, error));
    if (extent->fresh && is_next(source, inode, extent)) {
        source->next++;
        if (source->window.length > 0) {
            buffer_put(data, source->window.data + source->window_at, extent->length);
            source->window_at += extent->length;
            return 0;
        }
    }
    struct rpc_range range = {extent->segment, extent->position, extent->length};
    return rpc_view_read(source->rpc, &range, 1, data, error);
}

/* The parts of a piece that some extents cover. */
struct patches {
    const struct catalog_piece *piece;
    struct rpc_range ranges[RPC_RANGES_MAX];
    uint32_t targets[RPC_RANGES_MAX];
    size_t count;
    size_t bytes;
};

static int add_patches(struct source *source, bool old, bool with_fresh, struct patches *patches,
                       struct error *error)
{
    const struct catalog_piece *piece = patches->piece;
    AUTO(sql_done) struct sql_rows *rows = extents_after(source, old, piece->inode, piece->offset);
    uint64_t piece_end = piece->offset + piece->length;
    struct view_extent extent = {0};
    int result;

    while ((result = next_extent(source, rows, &extent, error)) > 0 && extent.offset < piece_end &&
           patches->count < RPC_RANGES_MAX) {
        if (extent.fresh && !with_fresh)
            continue;
        uint64_t start = MAX(extent.offset, piece->offset);
        uint64_t length = MIN(extent.offset + extent.length, piece_end) - start;
        patches->targets[patches->count] = start - piece->offset;
        patches->ranges[patches->count++] =
            (struct rpc_range){extent.segment, extent.position + start - extent.offset, length};
        patches->bytes += length;
    }
    return MIN(result, 0);
}

/* Only the loss of the pool itself is an error here. */
static int guessed(int result)
{
    return result == -ENOTCONN ? result : result >= 0;
}

int source_reread(struct source *source, uint64_t view, const struct catalog_piece *piece,
                  struct buffer *data, struct error *error)
{
    data->length = 0;
    return guessed(rpc_file_read(source->rpc, piece, view, data, error));
}

int source_guess(struct source *source, enum source_age age, const struct catalog_piece *piece,
                 struct buffer *data, struct error *error)
{
    data->length = 0;
    if (age == SOURCE_NOW)
        return guessed(rpc_file_read(source->rpc, piece, 0, data, error));

    AUTO(free) struct patches *patches = memory_resize(NULL, 1, sizeof *patches);
    AUTO_BUFFER struct buffer bytes = {0};
    patches->piece = piece;
    patches->count = patches->bytes = 0;
    if (age == SOURCE_EARLIER_VIEW)
        TRY(add_patches(source, true, true, patches, error));
    TRY(add_patches(source, false, age == SOURCE_THIS_VIEW, patches, error));
    if (patches->bytes < piece->length)
        return 0;

    int result = rpc_view_read(source->rpc, patches->ranges, patches->count, &bytes, error);
    if (result < 0)
        return guessed(result);
    memset(buffer_extend(data, piece->length), 0, piece->length);
    for (size_t i = 0, at = 0; i < patches->count; at += patches->ranges[i++].length)
        memcpy(data->data + patches->targets[i], bytes.data + at, patches->ranges[i].length);
    return 1;
}
