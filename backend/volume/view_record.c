/*
 * A record is its kind and its inode, and then the fields of that kind, mostly as varints. It has
 * no version, since it only passes between a mount and the tierd that this started. Decoding still
 * checks each value that is used as an index or a length (invariant 11).
 */
#include "backend/volume/view_record.h"

#include <errno.h>

#include "backend/base/clock.h"

enum {
    FLAG_WRITE_INTENSIVE = 1 << 0,
    FLAG_DATA_CHANGED = 1 << 1,
};

static void put_time(struct buffer *buffer, struct timespec time)
{
    buffer_put_varint(buffer, time.tv_sec);
    buffer_put_varint(buffer, time.tv_nsec);
}

static struct timespec take_time(struct cursor *cursor)
{
    time_t seconds = cursor_varint(cursor);
    uint64_t nanoseconds = cursor_varint(cursor);
    cursor->failed |= nanoseconds >= SECOND_NS;
    return (struct timespec){seconds, nanoseconds};
}

static void put_attributes(struct buffer *buffer, const struct view_attributes *attributes)
{
    buffer_put_varint(buffer, attributes->mode);
    buffer_put_varint(buffer, attributes->uid);
    buffer_put_varint(buffer, attributes->gid);
    buffer_put_varint(buffer, attributes->links);
    buffer_put_varint(buffer, attributes->device);
    buffer_put_varint(buffer, attributes->size);
    put_time(buffer, attributes->accessed);
    put_time(buffer, attributes->modified);
    put_time(buffer, attributes->changed);
    buffer_put_u8(buffer, attributes->class);
    buffer_put_u8(buffer, attributes->pin);
    buffer_put_u8(buffer, (attributes->write_intensive ? FLAG_WRITE_INTENSIVE : 0) |
                              (attributes->data_changed ? FLAG_DATA_CHANGED : 0));
}

static void take_attributes(struct cursor *cursor, struct view_attributes *attributes)
{
    attributes->mode = cursor_varint(cursor);
    attributes->uid = cursor_varint(cursor);
    attributes->gid = cursor_varint(cursor);
    attributes->links = cursor_varint(cursor);
    attributes->device = cursor_varint(cursor);
    attributes->size = cursor_varint(cursor);
    attributes->accessed = take_time(cursor);
    attributes->modified = take_time(cursor);
    attributes->changed = take_time(cursor);
    attributes->class = cursor_u8(cursor);
    attributes->pin = cursor_u8(cursor);
    cursor->failed |= attributes->class > VIEW_COLD || attributes->pin > VIEW_PINNED_AUTO;
    uint8_t flags = cursor_u8(cursor);
    attributes->write_intensive = flags & FLAG_WRITE_INTENSIVE;
    attributes->data_changed = flags & FLAG_DATA_CHANGED;
}

static void put_extent(struct buffer *buffer, const struct view_extent *extent)
{
    buffer_put_varint(buffer, extent->offset);
    buffer_put_varint(buffer, extent->length);
    buffer_put_varint(buffer, extent->segment);
    buffer_put_varint(buffer, extent->position);
    buffer_put_u8(buffer, extent->fresh);
    buffer_put_varint(buffer, extent->stamp);
}

static void take_extent(struct cursor *cursor, struct view_extent *extent)
{
    extent->offset = cursor_varint(cursor);
    extent->length = cursor_varint(cursor);
    extent->segment = cursor_varint(cursor);
    extent->position = cursor_varint(cursor);
    extent->fresh = cursor_u8(cursor);
    extent->stamp = cursor_varint(cursor);
    cursor->failed |= extent->length == 0 || extent->length > MIB || extent->offset > INT64_MAX;
}

void view_record_encode(struct buffer *buffer, const struct view_record *record)
{
    enum view_kind kind = record->kind;
    buffer_put_u8(buffer, kind);
    buffer_put_varint(buffer, record->inode);
    if (kind == VIEW_ENTRY_GONE || kind == VIEW_ENTRY)
        buffer_put_varint(buffer, record->parent);
    if (kind == VIEW_ENTRY_GONE || kind == VIEW_ENTRY || kind == VIEW_XATTR || kind == VIEW_SETTING)
        buffer_put_blob(buffer, record->name, record->name_length);
    if (kind == VIEW_INODE || kind == VIEW_XATTR || kind == VIEW_SETTING)
        buffer_put_blob(buffer, record->value, record->value_length);
    if (kind == VIEW_INODE)
        put_attributes(buffer, &record->attributes);
    if (kind == VIEW_EXTENT || kind == VIEW_OLD_EXTENT)
        put_extent(buffer, &record->extent);
}

int view_record_decode(struct cursor *cursor, struct view_record *record)
{
    enum view_kind kind = cursor_u8(cursor);
    if (kind < VIEW_ENTRY_GONE || kind > VIEW_SETTING)
        return -EBADMSG;
    *record = (struct view_record){.kind = kind, .inode = cursor_varint(cursor)};
    if (kind == VIEW_ENTRY_GONE || kind == VIEW_ENTRY)
        record->parent = cursor_varint(cursor);
    if (kind == VIEW_ENTRY_GONE || kind == VIEW_ENTRY || kind == VIEW_XATTR || kind == VIEW_SETTING)
        record->name = cursor_blob(cursor, &record->name_length);
    if (kind == VIEW_INODE || kind == VIEW_XATTR || kind == VIEW_SETTING)
        record->value = cursor_blob(cursor, &record->value_length);
    if (kind == VIEW_INODE)
        take_attributes(cursor, &record->attributes);
    if (kind == VIEW_EXTENT || kind == VIEW_OLD_EXTENT)
        take_extent(cursor, &record->extent);
    return cursor->failed ? -EBADMSG : 0;
}
