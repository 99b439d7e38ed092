/* The first pass of a restore: walks the catalog, makes each entry, and plans the fetching. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/restore/state.h"

struct walk {
    struct restore *restore;
    struct target_cursor cursor;
    struct map directories; /* the inodes entered so far: a catalog need not be a tree */
    size_t directory;       /* the one being listed */
    bool failed;            /* the error is the walk's own, not damage to that directory */
};

struct file_walk {
    struct walk *walk;
    const struct queued_entry *entry;
    const struct catalog_inode *inode;
};

static int schedule_piece(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct file_walk *file = context;
    struct restore *restore = file->walk->restore;
    struct blob_frames frames = {0};
    int result = reader_locate(restore->reader, restore->files, piece->blob, &frames, error);
    if (result == 0 && (piece->length > BLOB_BYTES_MAX || piece->length > file->inode->size ||
                        piece->offset > file->inode->size - piece->length))
        result = error_set(error, -EBADMSG, "the catalog gives it data past its end");
    if (reader_is_damage(result)) {
        restore_note_damage(restore, piece->inode, error->message);
        return 0;
    }
    TRY(result);
    restore->summary->bytes += piece->length;
    struct queued_piece planned = {file->entry->number, piece->offset, piece->blob, piece->length};
    return work_queue_add_piece(restore->queue,
                                file->inode->class == CATALOG_HOT ? ROUND_HOT : ROUND_REST,
                                &planned, &frames.frames[0], error);
}

static int schedule_file(struct walk *walk, struct queued_entry *entry,
                         const struct catalog_inode *inode, struct error *error)
{
    struct restore *restore = walk->restore;
    TRY(work_queue_add_entry(restore->queue, entry, inode->links > 1 && !entry->is_link, error));
    restore->summary->files++;
    if (entry->is_link || !S_ISREG(inode->mode) || inode->size == 0)
        return 0;
    struct file_walk file = {walk, entry, inode};
    int result = catalog_pieces(restore->files, entry->inode, 0, schedule_piece, &file, error);
    if (!reader_is_damage(result))
        return result;
    restore_note_damage(restore, entry->inode, error->message);
    return 0;
}

/* Where hard links cannot be made, a copy is better than nothing. */
static int try_link(struct walk *walk, struct queued_entry *entry, struct error *error)
{
    struct restore *restore = walk->restore;
    struct queued_entry first;
    int found = work_queue_find_link(restore->queue, entry->inode, &first, error);
    if (found <= 0)
        return found;
    int result = restore->target->operations->link(&walk->cursor, entry, &first);
    if (target_is_broken(result))
        return restore_target_error(restore, entry, result, error);
    entry->is_link = result == 0;
    if (result < 0 && result != -EEXIST)
        restore_note_lacks(restore, entry, 1 << TARGET_LACKS_LINK);
    return 0;
}

static int look_up(struct walk *walk, const struct queued_entry *entry, struct catalog_inode *inode,
                   struct buffer *link_text, struct error *error)
{
    TRY(catalog_stat(walk->restore->files, entry->inode, inode, link_text, error));
    buffer_put_u8(link_text, 0);
    if (S_ISDIR(inode->mode) && map_put(&walk->directories, entry->inode, walk))
        return error_set(error, -EBADMSG, "the catalog has this directory in two places");
    return 0;
}

static int make_entry(struct walk *walk, struct queued_entry *entry, struct error *error)
{
    struct restore *restore = walk->restore;
    struct catalog_inode inode;
    AUTO_BUFFER struct buffer link_text = {0};
    int result = look_up(walk, entry, &inode, &link_text, error);
    if (reader_is_damage(result)) {
        restore_report_lost(restore, entry, NULL, error->message);
        return 0;
    }
    TRY(result);
    if (!S_ISDIR(inode.mode) && inode.links > 1)
        TRY(try_link(walk, entry, error));
    if (!entry->is_link)
        result = restore->target->operations->make(
            &walk->cursor, entry, &inode, S_ISLNK(inode.mode) ? (char *)link_text.data : NULL);
    if (target_is_broken(result))
        return restore_target_error(restore, entry, result, error);
    if (result < 0) {
        bool is_device = S_ISCHR(inode.mode) || S_ISBLK(inode.mode);
        restore_report_lost(restore, entry, NULL,
                            is_device && result == -EPERM ? "only root can make a device node"
                                                          : strerror(-result));
        return 0;
    }
    if (!S_ISDIR(inode.mode))
        return schedule_file(walk, entry, &inode, error);
    work_queue_add_directory(restore->queue, entry);
    restore->summary->directories++;
    return 0;
}

static int visit_entry(void *context, const char *name, uint64_t inode, struct error *error)
{
    struct walk *walk = context;
    struct restore *restore = walk->restore;
    REQUIRE(name[0] && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0);
    struct queued_entry entry = {.directory = walk->directory, .inode = inode};
    snprintf(entry.name, sizeof entry.name, "%s", name);
    int result = make_entry(walk, &entry, error);
    uint64_t made = restore->summary->files + restore->summary->directories;
    uint64_t total = restore->options->path ? 0 : catalog_commit(restore->files)->inodes;
    if (result == 0 && progress_report(restore->options->progress,
                                       PROGRESS_COUNTING("making files"), made, total) < 0)
        result = error_set(error, -ECANCELED, "interrupted");
    walk->failed = result < 0;
    return result;
}

static int list_directory(struct walk *walk, struct error *error)
{
    struct restore *restore = walk->restore;
    uint64_t inode = work_queue_directory(restore->queue, walk->directory)->inode;
    int result = catalog_list(restore->files, inode, NULL, visit_entry, walk, error);
    if (walk->failed || !reader_is_damage(result))
        return result;
    struct queued_entry all = {.directory = walk->directory, .name = "*"};
    restore_report_lost(restore, &all, NULL, error->message);
    return 0;
}

/* Breadth first, with the work queue's directories as the queue, so depth costs no stack. */
static int walk_tree(struct walk *walk, const struct queued_entry *way, size_t way_length,
                     struct error *error)
{
    for (; walk->directory < work_queue_directory_count(walk->restore->queue); walk->directory++) {
        const struct queued_entry *only =
            walk->directory < way_length ? &way[walk->directory] : NULL;
        TRY(only ? visit_entry(walk, only->name, only->inode, error) : list_directory(walk, error));
    }
    return 0;
}

int restore_make_entries(struct restore *restore, const struct queued_entry *way, size_t way_length,
                         struct error *error)
{
    struct walk walk = {.restore = restore, .cursor = restore_cursor(restore)};
    map_put(&walk.directories, CATALOG_ROOT, &walk);
    int result = walk_tree(&walk, way, way_length, error);
    map_free(&walk.directories);
    return restore_release(&walk.cursor, result, error);
}
