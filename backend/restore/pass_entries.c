/* The first pass of a restore: walks the catalog, makes each entry, and plans the fetching. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/restore/state.h"

struct walk {
    struct job *job;
    struct target_cursor cursor;
    struct map directories; /* the inodes entered so far: a catalog need not be a tree */
    size_t directory;       /* the one being listed */
    bool failed;            /* the error is the walk's own, not damage to that directory */
};

struct file_walk {
    struct walk *walk;
    const struct agenda_entry *entry;
    const struct catalog_inode *inode;
};

static int schedule_piece(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct file_walk *file = context;
    struct job *job = file->walk->job;
    struct blob_frames frames = {0};
    int result = reader_locate(job->reader, job->files, piece->blob, &frames, error);
    if (result == 0 && (piece->length > BLOB_BYTES_MAX || piece->length > file->inode->size ||
                        piece->offset > file->inode->size - piece->length))
        result = error_set(error, -EBADMSG, "the catalog gives it data past its end");
    if (reader_is_damage(result)) {
        restore_note_damage(job, piece->inode, error->message);
        return 0;
    }
    TRY(result);
    job->summary->bytes += piece->length;
    struct agenda_piece planned = {file->entry->number, piece->offset, piece->blob, piece->length};
    return agenda_add_piece(job->agenda, file->inode->class == CATALOG_HOT ? ROUND_HOT : ROUND_REST,
                            &planned, &frames.frames[0], error);
}

static int schedule_file(struct walk *walk, struct agenda_entry *entry,
                         const struct catalog_inode *inode, struct error *error)
{
    struct job *job = walk->job;
    TRY(agenda_add_entry(job->agenda, entry, inode->links > 1 && !entry->is_link, error));
    job->summary->files++;
    if (entry->is_link || !S_ISREG(inode->mode) || inode->size == 0)
        return 0;
    struct file_walk file = {walk, entry, inode};
    int result = catalog_pieces(job->files, entry->inode, 0, schedule_piece, &file, error);
    if (!reader_is_damage(result))
        return result;
    restore_note_damage(job, entry->inode, error->message);
    return 0;
}

/* Where hard links cannot be made, a copy is better than nothing. */
static int try_link(struct walk *walk, struct agenda_entry *entry, struct error *error)
{
    struct job *job = walk->job;
    struct agenda_entry first;
    int found = agenda_find_link(job->agenda, entry->inode, &first, error);
    if (found <= 0)
        return found;
    int result = job->target->operations->link(&walk->cursor, entry, &first);
    if (target_is_broken(result))
        return restore_target_error(job, entry, result, error);
    entry->is_link = result == 0;
    if (result < 0 && result != -EEXIST)
        restore_note_lacks(job, entry, 1 << TARGET_LACKS_LINK);
    return 0;
}

static int look_up(struct walk *walk, const struct agenda_entry *entry, struct catalog_inode *inode,
                   struct buffer *link_text, struct error *error)
{
    TRY(catalog_stat(walk->job->files, entry->inode, inode, link_text, error));
    buffer_put_u8(link_text, 0);
    if (S_ISDIR(inode->mode) && map_put(&walk->directories, entry->inode, walk))
        return error_set(error, -EBADMSG, "the catalog has this directory in two places");
    return 0;
}

static int make_entry(struct walk *walk, struct agenda_entry *entry, struct error *error)
{
    struct job *job = walk->job;
    struct catalog_inode inode;
    AUTO_BUFFER struct buffer link_text = {0};
    int result = look_up(walk, entry, &inode, &link_text, error);
    if (reader_is_damage(result)) {
        restore_report_lost(job, entry, NULL, error->message);
        return 0;
    }
    TRY(result);
    if (!S_ISDIR(inode.mode) && inode.links > 1)
        TRY(try_link(walk, entry, error));
    if (!entry->is_link)
        result = job->target->operations->make(&walk->cursor, entry, &inode,
                                               S_ISLNK(inode.mode) ? (char *)link_text.data : NULL);
    if (target_is_broken(result))
        return restore_target_error(job, entry, result, error);
    if (result < 0) {
        bool is_device = S_ISCHR(inode.mode) || S_ISBLK(inode.mode);
        restore_report_lost(job, entry, NULL,
                            is_device && result == -EPERM ? "only root can make a device node"
                                                          : strerror(-result));
        return 0;
    }
    if (!S_ISDIR(inode.mode))
        return schedule_file(walk, entry, &inode, error);
    agenda_add_directory(job->agenda, entry);
    job->summary->directories++;
    return 0;
}

static int visit_entry(void *context, const char *name, uint64_t inode, struct error *error)
{
    struct walk *walk = context;
    struct job *job = walk->job;
    REQUIRE(name[0] && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0);
    struct agenda_entry entry = {.directory = walk->directory, .inode = inode};
    snprintf(entry.name, sizeof entry.name, "%s", name);
    int result = make_entry(walk, &entry, error);
    uint64_t made = job->summary->files + job->summary->directories;
    uint64_t total = job->options->path ? 0 : catalog_commit(job->files)->inodes;
    if (result == 0 &&
        progress_report(job->options->progress, PROGRESS_COUNTING("making files"), made, total) < 0)
        result = error_set(error, -ECANCELED, "interrupted");
    walk->failed = result < 0;
    return result;
}

static int list_directory(struct walk *walk, struct error *error)
{
    struct job *job = walk->job;
    uint64_t inode = agenda_directory(job->agenda, walk->directory)->inode;
    int result = catalog_list(job->files, inode, NULL, visit_entry, walk, error);
    if (walk->failed || !reader_is_damage(result))
        return result;
    struct agenda_entry all = {.directory = walk->directory, .name = "*"};
    restore_report_lost(job, &all, NULL, error->message);
    return 0;
}

/* Breadth first, with the agenda's directories as the queue, so depth costs no stack. */
static int walk_tree(struct walk *walk, const struct agenda_entry *way, size_t way_length,
                     struct error *error)
{
    for (; walk->directory < agenda_directory_count(walk->job->agenda); walk->directory++) {
        const struct agenda_entry *only =
            walk->directory < way_length ? &way[walk->directory] : NULL;
        TRY(only ? visit_entry(walk, only->name, only->inode, error) : list_directory(walk, error));
    }
    return 0;
}

int restore_make_entries(struct job *job, const struct agenda_entry *way, size_t way_length,
                         struct error *error)
{
    struct walk walk = {.job = job, .cursor = restore_cursor(job)};
    map_put(&walk.directories, CATALOG_ROOT, &walk);
    int result = walk_tree(&walk, way, way_length, error);
    map_free(&walk.directories);
    return restore_release(&walk.cursor, result, error);
}
