#include "backend/restore/state.h"

#include <string.h>

struct target_cursor restore_cursor(struct job *job)
{
    return (struct target_cursor){
        .target = job->target, .agenda = job->agenda, .files = job->files};
}

int restore_release(struct target_cursor *cursor, int result, struct error *error)
{
    int released = cursor->target->operations->release(cursor);
    if (result == 0 && released < 0)
        return error_system(error, released, "cannot write to %s", cursor->target->name);
    return result;
}

void restore_report_lost(struct job *job, const struct agenda_entry *entry, const char *kept_as,
                         const char *cause)
{
    AUTO(free) char *path = agenda_path(job->agenda, entry->directory, entry->name);
    AUTO(free) char *kept = kept_as ? agenda_path(job->agenda, entry->directory, kept_as) : NULL;
    LOCKED(&job->lock);
    job->summary->lost++;
    job->options->lost(job->options->context, path, kept, cause);
}

void restore_note_lacks(struct job *job, const struct agenda_entry *entry, int mask)
{
    LOCKED(&job->lock);
    for (int i = 0; i < TARGET_LACKS; i++) {
        struct restore_lack *lack = &job->summary->lacks[i];
        if ((mask & 1 << i) && lack->count++ == 0)
            lack->example = agenda_path(job->agenda, entry->directory, entry->name);
    }
}

void restore_note_damage(struct job *job, uint64_t inode, const char *cause)
{
    enum {
        RECENT_CAUSES = 64
    }; /* One lost pack is the cause for thousands of files. */
    LOCKED(&job->lock);
    if (map_get(&job->damaged, inode))
        return;
    size_t oldest = job->cause_count - MIN(job->cause_count, RECENT_CAUSES);
    size_t at = job->cause_count;
    while (at > oldest && strcmp(job->causes[at - 1], cause) != 0)
        at--;
    if (at == oldest) {
        APPEND(job->causes, job->cause_count, memory_string(cause));
        at = job->cause_count;
    }
    map_put(&job->damaged, inode, job->causes[at - 1]);
}

const char *restore_damage(struct job *job, uint64_t inode)
{
    LOCKED(&job->lock);
    return map_get(&job->damaged, inode);
}

int restore_target_error(struct job *job, const struct agenda_entry *entry, int code,
                         struct error *error)
{
    AUTO(free) char *path = agenda_path(job->agenda, entry->directory, entry->name);
    return error_system(error, code, "cannot write %.400s in %s", path, job->target->name);
}
