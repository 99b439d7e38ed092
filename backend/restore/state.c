#include "backend/restore/state.h"

#include <string.h>

struct target_cursor restore_cursor(struct restore *restore)
{
    return (struct target_cursor){
        .target = restore->target, .queue = restore->queue, .files = restore->files};
}

int restore_release(struct target_cursor *cursor, int result, struct error *error)
{
    int released = cursor->target->operations->release(cursor);
    if (result == 0 && released < 0)
        return error_system(error, released, "cannot write to %s", cursor->target->name);
    return result;
}

void restore_report_lost(struct restore *restore, const struct queued_entry *entry,
                         const char *kept_as, const char *cause)
{
    AUTO(free) char *path = work_queue_path(restore->queue, entry->directory, entry->name);
    AUTO(free)
    char *kept = kept_as ? work_queue_path(restore->queue, entry->directory, kept_as) : NULL;
    LOCKED(&restore->lock);
    restore->summary->lost++;
    restore->options->lost(restore->options->context, path, kept, cause);
}

void restore_note_lacks(struct restore *restore, const struct queued_entry *entry, int mask)
{
    LOCKED(&restore->lock);
    for (int i = 0; i < TARGET_LACKS; i++) {
        struct restore_lack *lack = &restore->summary->lacks[i];
        if ((mask & 1 << i) && lack->count++ == 0)
            lack->example = work_queue_path(restore->queue, entry->directory, entry->name);
    }
}

void restore_note_damage(struct restore *restore, uint64_t inode, const char *cause)
{
    enum {
        RECENT_CAUSES = 64
    }; /* One lost pack is the cause for thousands of files. */
    LOCKED(&restore->lock);
    if (map_get(&restore->damaged, inode))
        return;
    size_t oldest = restore->cause_count - MIN(restore->cause_count, RECENT_CAUSES);
    size_t at = restore->cause_count;
    while (at > oldest && strcmp(restore->causes[at - 1], cause) != 0)
        at--;
    if (at == oldest) {
        APPEND(restore->causes, restore->cause_count, memory_string(cause));
        at = restore->cause_count;
    }
    map_put(&restore->damaged, inode, restore->causes[at - 1]);
}

const char *restore_damage(struct restore *restore, uint64_t inode)
{
    LOCKED(&restore->lock);
    return map_get(&restore->damaged, inode);
}

int restore_target_error(struct restore *restore, const struct queued_entry *entry, int code,
                         struct error *error)
{
    AUTO(free) char *path = work_queue_path(restore->queue, entry->directory, entry->name);
    return error_system(error, code, "cannot write %.400s in %s", path, restore->target->name);
}
