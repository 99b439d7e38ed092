/*
 * Turning a snapshot into the records of a view, in the order of view_record.h.
 *
 * Four queries are run in turn: names that have gone, names that have changed, inodes that have
 * gone, and inodes that have changed. Each follows the change log from `since`; a full view has
 * only the second and the fourth, over the whole tables. An inode's extents come from an inner
 * query, a row at each step, so that memory does not grow with the size of a file or of the view.
 *
 * A file whose data has changed lists all its extents, and the stamp of each says whether it is
 * fresh. Its old extents, and those of a deleted file, are only hints of where tierd may find a
 * base for a delta, so it does no harm if some are missing.
 *
 * A query fails if the snapshot meets a lost page, or could not keep an old one (meta_snapshot()).
 * The whole view then fails, since one that left something out would look like a deletion.
 */
#include "backend/volume/view_walk.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/meta/tables/change_table.h"
#include "backend/meta/tables/entry_table.h"
#include "backend/meta/tables/heat_table.h"
#include "backend/meta/tables/inode_table.h"
#include "backend/meta/tables/values.h"
#include "backend/meta/tables/xattr_table.h"

#define RECORD_EXTENT_MAX MIB

/* What is still to come of the current inode, in this order. */
enum detail {
    DETAIL_EXTENTS = 1 << 0,
    DETAIL_UNDELETED = 1 << 1, /* the extents that an orphan still has */
    DETAIL_OLD = 1 << 2,
};

struct view_walk {
    struct sql *sql;
    uint64_t since;
    volume_classifier *classify;
    void *classify_context;
    enum view_kind kind; /* of the outer query: from ENTRY_GONE to INODE */
    struct sql_rows *rows;
    uint64_t inode;
    unsigned details;
    struct sql_rows *detail_rows;
};

struct view_walk *view_walk_new(struct sql *snapshot, uint64_t since, volume_classifier *classify,
                                void *context)
{
    struct view_walk *walk = NEW(struct view_walk);
    *walk = (struct view_walk){snapshot, since, classify, context, .kind = VIEW_ENTRY_GONE};
    return walk;
}

void view_walk_free(struct view_walk *walk)
{
    if (walk->rows)
        sql_done(walk->rows);
    if (walk->detail_rows)
        sql_done(walk->detail_rows);
    free(walk);
}

/* NULL where a full view has nothing. */
static struct sql_rows *query(const struct view_walk *walk)
{
    uint64_t since = walk->since;
    switch (walk->kind) {
    case VIEW_ENTRY_GONE:
        return since ? entry_table_gone(walk->sql, since) : NULL;
    case VIEW_ENTRY:
        return since ? entry_table_changed(walk->sql, since) : entry_table_all(walk->sql);
    case VIEW_INODE_GONE:
        return since ? inode_table_gone(walk->sql, since) : NULL;
    default:
        return since ? inode_table_changed(walk->sql, since) : inode_table_all(walk->sql);
    }
}

static void end_query(struct view_walk *walk)
{
    if (walk->rows)
        sql_done(TAKE(walk->rows));
    walk->kind++;
}

static int put_entry(struct view_walk *walk, struct buffer *records)
{
    struct entry entry;
    int result = entry_table_next(walk->rows, &entry);
    if (result == 0)
        end_query(walk);
    if (result <= 0)
        return result;
    struct view_record record = {
        .kind = walk->kind,
        .inode = entry.inode,
        .parent = entry.parent,
        .name = (const uint8_t *)entry.name,
        .name_length = strlen(entry.name),
    };
    view_record_encode(records, &record);
    return 0;
}

static int put_xattrs(struct view_walk *walk, struct buffer *records)
{
    AUTO(sql_done) struct sql_rows *rows = xattr_table_of(walk->sql, walk->inode);
    struct xattr xattr;
    int result;
    while ((result = xattr_table_next(rows, &xattr)) > 0) {
        struct view_record record = {
            .kind = VIEW_XATTR,
            .inode = walk->inode,
            .name = xattr.name,
            .name_length = xattr.name_length,
            .value = xattr.value,
            .value_length = xattr.value_length,
        };
        view_record_encode(records, &record);
    }
    return result;
}

static void put_setting(void *records, const char *name, const char *value)
{
    struct view_record record = {
        .kind = VIEW_SETTING,
        .inode = VOLUME_ROOT,
        .name = (const uint8_t *)name,
        .name_length = strlen(name),
        .value = (const uint8_t *)value,
        .value_length = strlen(value),
    };
    if (settings_is_portable(name))
        view_record_encode(records, &record);
}

static int find_pin(const struct view_walk *walk, enum view_pin *pin)
{
    static const enum view_pin pins[] = {[HEAT_HOT] = VIEW_PINNED_HOT,
                                         [HEAT_WARM] = VIEW_PINNED_WARM,
                                         [HEAT_COLD] = VIEW_PINNED_COLD,
                                         [HEAT_AUTO] = VIEW_PINNED_AUTO};
    enum heat_class class;
    int result = heat_pin_get(walk->sql, walk->inode, &class);
    *pin = result == 0 ? pins[class] : VIEW_UNPINNED;
    return result == -ENOENT ? 0 : result;
}

static struct view_attributes attributes_of(const struct view_walk *walk, const struct inode *row)
{
    struct view_attributes attributes = {
        .mode = row->mode,
        .uid = row->uid,
        .gid = row->gid,
        .links = row->links,
        .device = row->device,
        .size = row->size,
        .accessed = row->accessed,
        .modified = row->modified,
        .changed = row->changed,
        .data_changed = row->data_stamp > walk->since,
    };
    if (walk->classify && S_ISREG(row->mode))
        walk->classify(walk->classify_context, walk->sql, row->id, &attributes);
    return attributes;
}

/* A link must lead somewhere, and one that a salvage has emptied must not stop the backup. */
static int get_target(const struct view_walk *walk, uint64_t inode, struct buffer *target)
{
    int result = inode_table_get_target(walk->sql, inode, target);
    if (result == -ENOENT)
        buffer_printf(target, "target-was-lost");
    return result == -ENOENT ? 0 : result;
}

static int put_inode(struct view_walk *walk, struct buffer *records)
{
    struct inode row;
    int result = inode_table_next(walk->rows, &row);
    if (result == 0)
        end_query(walk);
    if (result <= 0)
        return result;
    walk->inode = row.id;
    struct view_record record = {.kind = walk->kind, .inode = row.id};
    if (walk->kind == VIEW_INODE_GONE) {
        view_record_encode(records, &record);
        walk->details = DETAIL_UNDELETED | DETAIL_OLD;
        return 0;
    }
    AUTO_BUFFER struct buffer target = {0};
    if (S_ISLNK(row.mode))
        TRY(get_target(walk, row.id, &target));
    record.attributes = attributes_of(walk, &row);
    TRY(find_pin(walk, &record.attributes.pin));
    record.value = target.data;
    record.value_length = target.length;
    view_record_encode(records, &record);
    if (row.id == VOLUME_ROOT)
        TRY(values_each_setting(walk->sql, put_setting, records));
    if (row.flags & INODE_HAS_XATTRS)
        TRY(put_xattrs(walk, records));
    if (S_ISREG(row.mode) && record.attributes.data_changed)
        walk->details = DETAIL_EXTENTS | (row.born <= walk->since ? DETAIL_OLD : 0);
    return 0;
}

static void put_extent(struct buffer *records, enum view_kind kind, const struct extent *extent,
                       bool fresh)
{
    for (uint64_t at = extent->offset; at < extent_end(extent); at += RECORD_EXTENT_MAX) {
        struct extent part = extent_between(extent, at, at + RECORD_EXTENT_MAX);
        struct view_record record = {
            .kind = kind,
            .inode = part.inode,
            .extent = {part.offset, part.length, part.segment, part.position, fresh, part.stamp},
        };
        view_record_encode(records, &record);
    }
}

static int put_detail(struct view_walk *walk, struct buffer *records)
{
    enum detail detail = walk->details & -walk->details;
    if (!walk->detail_rows)
        walk->detail_rows = detail == DETAIL_OLD
                                ? change_table_old_extents(walk->sql, walk->inode, walk->since)
                                : extent_table_of_file(walk->sql, walk->inode);
    struct extent extent;
    int result = extent_table_next(walk->detail_rows, &extent);
    TRY(result);
    if (result == 0) {
        sql_done(TAKE(walk->detail_rows));
        walk->details &= ~detail;
    } else if (detail == DETAIL_EXTENTS) {
        put_extent(records, VIEW_EXTENT, &extent, extent.stamp > walk->since);
    } else if (extent.stamp <= walk->since) {
        put_extent(records, VIEW_OLD_EXTENT, &extent, false);
    }
    return 0;
}

bool view_walk_is_over(const struct view_walk *walk)
{
    return walk->kind > VIEW_INODE;
}

int view_walk_step(struct view_walk *walk, struct buffer *records)
{
    REQUIRE(!view_walk_is_over(walk));
    if (walk->details)
        return put_detail(walk, records);
    if (!walk->rows)
        walk->rows = query(walk);
    if (walk->rows)
        return walk->kind <= VIEW_ENTRY ? put_entry(walk, records) : put_inode(walk, records);
    end_query(walk);
    return 0;
}
