/* The last pass of a restore. Directories come last, since filling one changes its time. */
#include <errno.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/workers.h"
#include "backend/restore/state.h"

#define FINISHERS 4
#define ENTRIES_AT_ONCE 256
#define DAMAGED_SUFFIX ".damaged"

struct pass {
    struct restore *restore;
    _Atomic uint64_t taken;
};

/* -EEXIST if the name is another file's. */
static int try_name(struct restore *restore, struct target_cursor *cursor,
                    const struct queued_entry *entry, const char *name)
{
    uint64_t parent = work_queue_directory(restore->queue, entry->directory)->inode;
    uint64_t inode;
    if (catalog_lookup(restore->files, parent, name, strlen(name), &inode, NULL) == 0)
        return -EEXIST;
    return restore->target->operations->rename(cursor, entry, name);
}

/* A file with gaps must not pass for the real one. */
static int set_aside(struct restore *restore, struct target_cursor *cursor,
                     const struct queued_entry *entry, const char *cause)
{
    char name[sizeof entry->name];
    bool fits = snprintf(name, sizeof name, "%s" DAMAGED_SUFFIX, entry->name) <= NAME_MAX;
    int result = fits ? try_name(restore, cursor, entry, name) : -EEXIST;
    for (unsigned serial = 1; result == -EEXIST; serial++) {
        snprintf(name, sizeof name, "%.200s.%" PRIu64 "-%u" DAMAGED_SUFFIX, entry->name,
                 entry->number, serial);
        result = try_name(restore, cursor, entry, name);
    }
    TRY(result);
    restore_report_lost(restore, entry, name, cause);
    return 0;
}

static int finish_file(struct restore *restore, struct target_cursor *cursor, uint64_t number,
                       struct error *error)
{
    struct queued_entry entry;
    struct catalog_inode inode;
    TRY(work_queue_entry(restore->queue, number, &entry, error));
    TRY(catalog_stat(restore->files, entry.inode, &inode, NULL, error));
    int result = entry.is_link ? 0 : restore->target->operations->finish(cursor, &entry, &inode);
    if (target_is_broken(result))
        return restore_target_error(restore, &entry, result, error);
    if (result < 0)
        restore_note_damage(restore, entry.inode, strerror(-result));
    if (result > 0)
        restore_note_lacks(restore, &entry, result);
    const char *cause = restore_damage(restore, entry.inode);
    result = cause ? set_aside(restore, cursor, &entry, cause) : 0;
    return result < 0 ? restore_target_error(restore, &entry, result, error) : 0;
}

static int finish_files(struct workers *workers, void *context, struct error *error)
{
    struct pass *pass = context;
    struct target_cursor cursor = restore_cursor(pass->restore);
    uint64_t count = work_queue_entry_count(pass->restore->queue);
    int result = 0;
    for (uint64_t start;
         result == 0 && (start = atomic_fetch_add(&pass->taken, ENTRIES_AT_ONCE)) < count;) {
        result = workers_check(workers);
        for (uint64_t i = start; result == 0 && i < MIN(start + ENTRIES_AT_ONCE, count); i++)
            result = finish_file(pass->restore, &cursor, i + 1, error);
    }
    return restore_release(&cursor, result, error);
}

static int finish_directories(struct restore *restore, struct target_cursor *cursor,
                              struct error *error)
{
    const struct target_operations *operations = restore->target->operations;
    size_t count = work_queue_directory_count(restore->queue);
    for (size_t index = count; index-- > 0;) {
        const struct queued_directory *directory = work_queue_directory(restore->queue, index);
        struct queued_entry entry = {.directory = directory->parent, .inode = directory->inode};
        snprintf(entry.name, sizeof entry.name, "%s", directory->name);
        struct catalog_inode inode;
        TRY(catalog_stat(restore->files, entry.inode, &inode, NULL, error));
        if (progress_report(restore->options->progress, PROGRESS_COUNTING("finishing directories"),
                            count - index, count) < 0)
            return error_set(error, -ECANCELED, "interrupted");
        int result = (index > 0 ? operations->finish : operations->end)(cursor, &entry, &inode);
        if (result < 0)
            return restore_target_error(restore, &entry, result, error);
        restore_note_lacks(restore, &entry, result);
    }
    return 0;
}

static void cancel_requests(void *context)
{
    struct pass *pass = context;
    object_cancel(archive_store(reader_archive(pass->restore->reader)));
}

int restore_finish(struct restore *restore, struct error *error)
{
    struct pass pass = {.restore = restore};
    struct workers_task task = {.name = "restore",
                                .threads = FINISHERS,
                                .work = finish_files,
                                .context = &pass,
                                .cancel = cancel_requests,
                                .progress = restore->options->progress,
                                .step = PROGRESS_COUNTING("finishing files"),
                                .done_bytes = &pass.taken,
                                .total_bytes = work_queue_entry_count(restore->queue)};
    TRY(workers_run(&task, error));
    struct target_cursor cursor = restore_cursor(restore);
    return restore_release(&cursor, finish_directories(restore, &cursor, error), error);
}
