/*
 * The records of a view: what changed in the volume between an earlier view and one instant.
 * The mount encodes them and tierd decodes them. They are never stored.
 *
 * Order: every ENTRY_GONE, every ENTRY, every INODE_GONE, then every INODE. Each INODE is followed
 * by all its XATTRs and, if `data_changed`, by all its EXTENTs in file order, between which are
 * holes. An INODE or INODE_GONE may be followed by OLD_EXTENTs. A GONE record may name something
 * that the earlier view never had. A full view has no GONE records, and all its extents are fresh.
 * The root's INODE is also followed by every SETTING that has been set and is not local.
 */
#ifndef TIERFS_VOLUME_VIEW_RECORD_H
#define TIERFS_VOLUME_VIEW_RECORD_H

#include <time.h>

#include "backend/base/bytes.h"

enum view_kind {
    VIEW_ENTRY_GONE = 1, /* parent, name */
    VIEW_ENTRY,          /* parent, name, inode */
    VIEW_INODE_GONE,     /* inode */
    VIEW_INODE,          /* inode, attributes; value is a symbolic link's target */
    VIEW_XATTR,          /* inode, name, value */
    VIEW_EXTENT,         /* inode, extent */
    VIEW_OLD_EXTENT, /* inode, extent: bytes the earlier view had there, perhaps still readable */
    VIEW_SETTING,    /* name, value */
};

enum view_class {
    VIEW_WARM,
    VIEW_HOT,
    VIEW_COLD,
};

/* The class that a user has pinned on this very inode. */
enum view_pin {
    VIEW_UNPINNED,
    VIEW_PINNED_WARM,
    VIEW_PINNED_HOT,
    VIEW_PINNED_COLD,
    VIEW_PINNED_AUTO,
};

struct view_attributes {
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t links;
    uint64_t device;
    uint64_t size;
    struct timespec accessed;
    struct timespec modified;
    struct timespec changed;
    enum view_class class;
    enum view_pin pin;
    bool write_intensive;
    bool data_changed; /* its size or any extent */
};

struct view_extent {
    uint64_t offset;
    uint64_t length; /* at most 1 MiB */
    uint64_t segment;
    uint64_t position;
    bool fresh;     /* if not, the earlier view had the same bytes at this offset of this inode */
    uint64_t stamp; /* so has every view from this one on */
};

struct view_record {
    enum view_kind kind;
    uint64_t inode; /* 1 is the root; numbers are never reused */
    uint64_t parent;
    const uint8_t *name;
    size_t name_length;
    const uint8_t *value;
    size_t value_length;
    struct view_attributes attributes;
    struct view_extent extent;
};

void view_record_encode(struct buffer *buffer, const struct view_record *record);
/* `name` and `value` point into the cursor's bytes. -EBADMSG if they hold no record. */
int view_record_decode(struct cursor *cursor, struct view_record *record);

#endif
