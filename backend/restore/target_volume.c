/* Restores into a new pool. Inodes keep their numbers, and get their attributes as they are made.
 */
#include <errno.h>

#include "backend/restore/target.h"
#include "backend/volume/files.h"
#include "backend/volume/import.h"

struct volume_target {
    struct target base;
    struct volume *volume;
};

static struct volume *volume_of(struct target *target)
{
    return ((struct volume_target *)target)->volume;
}

static int begin(struct target *target, const char *mark)
{
    TRY(import_set_mark(volume_of(target), mark));
    return volume_commit(volume_of(target), NULL);
}

static int unless_repeated(struct target_cursor *cursor, int result)
{
    return result == -EEXIST && cursor->target->resumes ? 0 : result;
}

static int add_inode(struct target_cursor *cursor, const struct catalog_inode *inode,
                     const char *link_text)
{
    static const enum view_class classes[] = {
        [CATALOG_WARM] = VIEW_WARM, [CATALOG_HOT] = VIEW_HOT, [CATALOG_COLD] = VIEW_COLD};
    struct view_attributes attributes = {
        .mode = inode->mode,
        .uid = inode->uid,
        .gid = inode->gid,
        .device = inode->device,
        .size = inode->size,
        .accessed = inode->accessed,
        .modified = inode->modified,
        .changed = inode->changed,
        .class = inode->class < COUNT_OF(classes) ? classes[inode->class] : VIEW_WARM,
        .pin = inode->pin,
    };
    return import_inode(volume_of(cursor->target), inode->inode, &attributes, link_text);
}

static int make_link(struct target_cursor *cursor, const struct queued_entry *entry,
                     const struct queued_entry *first)
{
    struct volume *volume = volume_of(cursor->target);
    uint64_t parent = work_queue_directory(cursor->queue, entry->directory)->inode;
    struct stat found;
    if (cursor->target->resumes && volume_lookup(volume, parent, entry->name, &found) == 0) {
        volume_forget(volume, found.st_ino, 1);
        return found.st_ino == first->inode ? 0 : -EEXIST;
    }
    return import_entry(volume, parent, entry->name, first->inode);
}

static int make(struct target_cursor *cursor, const struct queued_entry *entry,
                const struct catalog_inode *inode, const char *link_text)
{
    TRY(unless_repeated(cursor, add_inode(cursor, inode, link_text)));
    return make_link(cursor, entry, entry);
}

static ssize_t read_data(struct target_cursor *cursor, const struct queued_entry *entry,
                         uint64_t offset, void *data, size_t length)
{
    return volume_read(volume_of(cursor->target), entry->inode, offset, data, length);
}

static int write_data(struct target_cursor *cursor, const struct queued_entry *entry,
                      uint64_t offset, const void *data, size_t length)
{
    return import_data(volume_of(cursor->target), entry->inode, offset, data, length);
}

static int rename_entry(struct target_cursor *cursor, const struct queued_entry *entry,
                        const char *name)
{
    struct volume *volume = volume_of(cursor->target);
    uint64_t parent = work_queue_directory(cursor->queue, entry->directory)->inode;
    int result = volume_unlink(volume, parent, name);
    TRY(result == -ENOENT ? 0 : result);
    return volume_rename(volume, parent, entry->name, parent, name, 0);
}

struct xattr_import {
    struct volume *volume;
    uint64_t inode;
    int lacks;
};

static int add_xattr(void *context, const char *name, const void *value, size_t length,
                     struct error *error)
{
    (void)error;
    struct xattr_import *import = context;
    int result = import_xattr(import->volume, import->inode, name, value, length);
    if (result < 0 && result != -EEXIST)
        import->lacks = 1 << TARGET_LACKS_XATTR;
    return target_is_broken(result) ? result : 0;
}

static int finish(struct target_cursor *cursor, const struct queued_entry *entry,
                  const struct catalog_inode *inode)
{
    struct xattr_import import = {volume_of(cursor->target), entry->inode, 0};
    int result = catalog_xattrs(cursor->files, entry->inode, add_xattr, &import, NULL);
    if (result < 0)
        return result == -EBADMSG ? 1 << TARGET_LACKS_XATTR : result;
    if (S_ISDIR(inode->mode)) {
        /* Setting a damaged file aside has touched its directory. */
        struct stat times = {.st_mtim = inode->modified, .st_ctim = inode->changed};
        TRY(volume_change(import.volume, entry->inode, VOLUME_SET_MTIME | VOLUME_SET_CTIME, &times,
                          NULL));
    }
    return import.lacks;
}

static int end(struct target_cursor *cursor, const struct queued_entry *entry,
               const struct catalog_inode *root)
{
    TRY(add_inode(cursor, root, NULL));
    int lacks = finish(cursor, entry, root);
    TRY(lacks);
    TRY(volume_commit(volume_of(cursor->target), NULL));
    return lacks;
}

static int release(struct target_cursor *cursor)
{
    (void)cursor;
    return 0;
}

static const struct target_operations operations = {
    .begin = begin,
    .make = make,
    .link = make_link,
    .read = read_data,
    .write = write_data,
    .rename = rename_entry,
    .finish = finish,
    .end = end,
    .release = release,
};

struct target *target_for_volume(struct volume *volume)
{
    struct volume_target *target = NEW(struct volume_target);
    target->volume = volume;
    target->base =
        (struct target){.operations = &operations, .name = memory_string("the new pool")};
    char *mark = import_mark(volume);
    if (mark)
        APPEND(target->base.marks, target->base.mark_count, mark);
    return &target->base;
}
