#include "tierd/intake.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "backend/base/file.h"

#define FRAMING_BYTES 8 /* before each batch of records: its length and its CRC */

static int spool_append(struct spool *spool, const char *directory, struct buffer *batch)
{
    size_t length = batch->length - FRAMING_BYTES;

    if (spool->fd < 0) {
        AUTO(free) char *path = memory_format("%s/spool", directory);
        spool->fd = io_open(AT_FDCWD, path, O_RDWR | O_CREAT | O_TRUNC, 0600);
        TRY(spool->fd);
        TRY(io_unlink(AT_FDCWD, path));
    }
    bytes_store_u32(batch->data, length);
    bytes_store_u32(batch->data + 4, bytes_crc(0, batch->data + FRAMING_BYTES, length));
    TRY(file_write(spool->fd, batch->data, batch->length, spool->length));
    spool->length += batch->length;
    return 0;
}

int spool_fill(struct spool *spool, struct wire_client *rpc, const char *directory,
               const struct progress *progress, struct error *error)
{
    AUTO_BUFFER struct buffer batch = {0};

    for (;;) {
        if (progress_report(progress, "collecting changes", spool->length, 0) < 0)
            return error_set(error, -ECANCELED, "interrupted");
        batch.length = 0;
        buffer_extend(&batch, FRAMING_BYTES);
        TRY(rpc_view_next(rpc, &batch, error));
        if (batch.length == FRAMING_BYTES)
            return 0;
        int result = spool_append(spool, directory, &batch);
        if (result < 0)
            return error_system(error, result, "cannot write in %s", directory);
    }
}

void spool_close(struct spool *spool)
{
    io_close(&spool->fd);
}

static int spool_read(const struct spool *spool, uint64_t offset, struct buffer *batch,
                      struct error *error)
{
    uint8_t framing[FRAMING_BYTES] = {0};
    bool framed = file_read(spool->fd, framing, sizeof framing, offset) == sizeof framing;
    ssize_t length = MIN(bytes_load_u32(framing), WIRE_BODY_MAX);

    batch->length = 0;
    if (!framed ||
        file_read(spool->fd, buffer_extend(batch, length), length, offset + sizeof framing) !=
            length ||
        bytes_crc(0, batch->data, length) != bytes_load_u32(framing + 4))
        return database_checked(-EIO, error);
    return 0;
}

static int take_entry(struct intake *intake, const struct view_record *record, struct error *error)
{
    struct row_key key =
        row_key_named(ROWS_ENTRY, record->parent, record->name, record->name_length);
    AUTO_BUFFER struct buffer value = {0};
    uint64_t replaced;

    if (record->kind == VIEW_ENTRY_GONE)
        return changes_put(intake->changes, &key, NULL, error);

    int result = catalog_lookup(intake->head, record->parent, record->name, record->name_length,
                                &replaced, error);
    if (result != -ENOENT)
        TRY(result);
    if (result == 0 && replaced != record->inode)
        TRY_SQL(sql_run(changes_sql(intake->changes), "REPLACE INTO replaced VALUES(?1, ?2)",
                        SQL_INT(record->inode), SQL_INT(replaced)));
    buffer_put_varint(&value, record->inode);
    return changes_put(intake->changes, &key, &value, error);
}

_Static_assert(VIEW_PINNED_HOT == CATALOG_HOT + 1 && VIEW_PINNED_COLD == CATALOG_COLD + 1 &&
                   VIEW_PINNED_AUTO == CATALOG_PIN_MAX,
               "views and catalogs number pins alike");

static struct catalog_inode inode_of(const struct view_record *record)
{
    const struct view_attributes *from = &record->attributes;
    return (struct catalog_inode){
        .mode = from->mode,
        .uid = from->uid,
        .gid = from->gid,
        .links = from->links,
        .device = from->device,
        .size = from->size,
        .accessed = from->accessed,
        .modified = from->modified,
        .changed = from->changed,
        .class = from->class == VIEW_HOT    ? CATALOG_HOT
                 : from->class == VIEW_COLD ? CATALOG_COLD
                                            : CATALOG_WARM,
        .pin = from->pin,
    };
}

static int take_inode(struct intake *intake, const struct view_record *record, struct error *error)
{
    const struct view_attributes *attributes = &record->attributes;
    struct catalog_inode inode = inode_of(record);
    struct catalog_inode old = {0};
    struct row_key key = row_key(ROWS_INODE, record->inode);
    struct row_key xattrs = row_key(ROWS_XATTR, record->inode);
    AUTO_BUFFER struct buffer value = {0};

    row_encode_inode(&inode, record->value, record->value_length, &value);
    TRY(changes_put(intake->changes, &key, &value, error));

    int result = catalog_stat(intake->head, record->inode, &old, NULL, error);
    if (result != -ENOENT) {
        TRY(result);
        TRY(changes_delete_all(intake->changes, &xattrs, ROW_KEY_HEAD, error));
    }
    struct row_key settings = row_key(ROWS_SETTING, 0);
    if (record->inode == CATALOG_ROOT)
        TRY(changes_delete_all(intake->changes, &settings, ROW_KEY_HEAD, error));
    /* After a take-over from an older generation, a number may come back as another type. */
    if ((attributes->data_changed || intake->view->full) &&
        (S_ISREG(inode.mode) || S_ISREG(old.mode)))
        TRY_SQL(sql_run(changes_sql(intake->changes), "REPLACE INTO files VALUES(?1, ?2, ?3, ?4)",
                        SQL_INT(record->inode), SQL_INT(S_ISREG(old.mode) ? old.size : 0),
                        SQL_INT(attributes->class), SQL_INT(attributes->write_intensive)));
    return 0;
}

static int take_named(struct intake *intake, enum row_table table, uint64_t number,
                      const struct view_record *record, struct error *error)
{
    struct row_key key = row_key_named(table, number, record->name, record->name_length);
    struct buffer value = {.data = (uint8_t *)record->value, .length = record->value_length};
    return changes_put(intake->changes, &key, &value, error);
}

static int take_extent(struct intake *intake, const struct view_record *record, struct error *error)
{
    struct view_extent extent = record->extent;

    /* Even in a full view: what the head has stays, though the pool may have lost it since. */
    extent.fresh = extent.fresh && extent.stamp > intake->held_view;
    intake->fresh_bytes += extent.fresh ? extent.length : 0;
    return source_add(intake->source, record->inode, &extent, false, error);
}

static int take_record(struct intake *intake, const struct view_record *record, struct error *error)
{
    struct row_key key;

    switch (record->kind) {
    case VIEW_ENTRY_GONE:
    case VIEW_ENTRY:
        return take_entry(intake, record, error);
    case VIEW_INODE_GONE:
        key = row_key(ROWS_INODE, record->inode);
        return changes_put(intake->changes, &key, NULL, error);
    case VIEW_INODE:
        return take_inode(intake, record, error);
    case VIEW_XATTR:
        return take_named(intake, ROWS_XATTR, record->inode, record, error);
    case VIEW_SETTING:
        return take_named(intake, ROWS_SETTING, 0, record, error);
    case VIEW_EXTENT:
        return take_extent(intake, record, error);
    default:
        return source_add(intake->source, record->inode, &record->extent, true, error);
    }
}

static int take_batch(struct intake *intake, const struct buffer *batch, struct error *error)
{
    struct view_record record;

    for (struct cursor cursor = cursor_over(batch->data, batch->length); cursor.left > 0;) {
        record = (struct view_record){0};
        if (view_record_decode(&cursor, &record) < 0 ||
            record.name_length > ROW_KEY_MAX - ROW_KEY_HEAD || record.value_length > ROW_VALUE_MAX)
            return error_set(error, -EBADMSG, "the pool sent a malformed view");
        TRY(take_record(intake, &record, error));
    }
    return 0;
}

int intake_run(struct intake *intake, const struct spool *spool, struct error *error)
{
    AUTO_BUFFER struct buffer batch = {0};

    TRY_SQL(sql_script(changes_sql(intake->changes),
                       "CREATE TABLE files(inode INTEGER PRIMARY KEY, old_size, class, intensive);"
                       "CREATE TABLE replaced(inode INTEGER PRIMARY KEY, previous)"));
    if (intake->view->full) {
        /* What the view does not put back is gone. What it puts back unchanged costs nothing. */
        struct row_key entries = row_key(ROWS_ENTRY, 0);
        struct row_key inodes = row_key(ROWS_INODE, 0);
        TRY(changes_delete_all(intake->changes, &entries, 1, error));
        TRY(changes_delete_all(intake->changes, &inodes, 1, error));
    }
    for (uint64_t offset = 0; offset < spool->length; offset += FRAMING_BYTES + batch.length) {
        if (progress_report(intake->progress, "listing changes", offset, spool->length) < 0)
            return error_set(error, -ECANCELED, "interrupted");
        TRY(spool_read(spool, offset, &batch, error));
        TRY(take_batch(intake, &batch, error));
    }
    return changes_clear_deleted(intake->changes, error);
}

int intake_next_file(const struct intake *intake, struct intake_file *file, struct error *error)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(changes_sql(intake->changes),
                  "SELECT inode, old_size, class, intensive, ifnull(previous, 0) FROM files "
                  "LEFT JOIN replaced USING (inode) WHERE inode > ?1 ORDER BY inode LIMIT 1",
                  SQL_INT(file->inode));

    int found = sql_next(rows);
    if (found <= 0)
        return database_checked(found, error);
    file->inode = sql_int(rows, 0);
    file->old_size = sql_int(rows, 1);
    file->class = sql_int(rows, 2);
    file->write_intensive = sql_int(rows, 3);
    file->previous = file->old_size > 0 ? file->inode : (uint64_t)sql_int(rows, 4);
    return 1;
}
