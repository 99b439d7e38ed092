#include "backend/restore/restore.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/base/settings.h"
#include "backend/restore/state.h"

/* The entries from the root down to --path. */
struct way {
    struct queued_entry *steps;
    size_t length;
};

void restore_summary_free(struct restore_summary *summary)
{
    for (size_t i = 0; i < TARGET_LACKS; i++)
        free(summary->lacks[i].example);
    json_decref(summary->settings);
}

static int find_way(struct catalog *files, const char *path, struct way *way, struct error *error)
{
    struct catalog_inode at;
    TRY(catalog_stat(files, CATALOG_ROOT, &at, NULL, error));
    if (!S_ISDIR(at.mode))
        return error_set(error, -EBADMSG, "the catalog's root is no directory");
    AUTO(free) char *copy = memory_string(path ? path : "");
    char *rest = copy;
    for (char *name; (name = strsep(&rest, "/"));) {
        if (name[0] == '\0' || strcmp(name, ".") == 0)
            continue;
        struct queued_entry step = {0};
        int result = -ENOENT;
        if (strlen(name) <= NAME_MAX && strcmp(name, "..") != 0 && S_ISDIR(at.mode))
            result = catalog_lookup(files, at.inode, name, strlen(name), &step.inode, error);
        if (result == -ENOENT)
            return error_set(error, result,
                             "generation %" PRIu64 " has no %.600s (paths start at the top of the "
                             "pool, without its mount point)",
                             catalog_commit(files)->generation, path);
        TRY(result);
        TRY(catalog_stat(files, step.inode, &at, NULL, error));
        memcpy(step.name, name, strlen(name) + 1);
        APPEND(way->steps, way->length, step);
    }
    return 0;
}

static char *make_mark(const struct commit *commit, const struct way *way)
{
    uint32_t path_sum = 0;
    for (size_t i = 0; i < way->length; i++)
        path_sum = bytes_crc(path_sum, way->steps[i].name, strlen(way->steps[i].name) + 1);
    return target_mark(commit->generation, commit->id, path_sum);
}

/* 1 if the generation that this mark names has all the others among its files, else 0. */
static int explains_the_others(struct restore *restore, size_t index, struct error *error)
{
    const struct target *target = restore->target;
    struct reader_choice choice = {0};
    AUTO(catalog_close) struct catalog *files = NULL;
    int result = target_parse_mark(target->marks[index], &choice.generation)
                     ? reader_choose(restore->reader, &choice, &files, &(bool){false}, error)
                     : -ENOENT;
    for (size_t i = 0; i < target->mark_count && result == 0; i++) {
        AUTO(free) char *name = memory_format(TARGET_MARK_PREFIX "%s", target->marks[i]);
        if (i != index)
            result = catalog_lookup(files, CATALOG_ROOT, name, strlen(name), &(uint64_t){0}, error);
    }
    return result == 0 ? 1 : reader_is_damage(result) ? 0 : result;
}

/* No generation can hold its own mark, whose id is drawn after its instant. */
static int pick_mark(struct restore *restore, struct error *error)
{
    struct target *target = restore->target;
    for (size_t i = 0; i < target->mark_count; i++) {
        int found = target->mark_count == 1 ? 1 : explains_the_others(restore, i, error);
        TRY(found);
        if (found) {
            target->resumes = target->marks[i];
            return 0;
        }
    }
    if (target->mark_count > 0)
        return error_set(error, -ENOTEMPTY,
                         "%s is not empty, and holds no restore that this backup can finish",
                         target->name);
    return 0;
}

static int note_setting(void *settings, const char *name, const void *value, size_t length,
                        struct error *error)
{
    (void)error;
    /* It fails only on what is not UTF-8, and so is no setting. */
    if (settings_is_portable(name))
        (void)json_object_set_new(settings, name, json_stringn(value, length));
    return 0;
}

static int choose(struct restore *restore, struct error *error)
{
    struct reader_choice choice = restore->options->choice;
    bool implied = restore->target->resumes && choice.generation == 0 && !choice.by_time;
    if (implied)
        choice.generation = strtoull(restore->target->resumes, NULL, 10);
    int result = reader_choose(restore->reader, &choice, &restore->files,
                               &restore->summary->fell_back, error);
    if (result < 0 && implied)
        return error_wrap(error, result, "cannot resume the restore into %s",
                          restore->target->name);
    return result;
}

static int run(struct restore *restore, struct way *way, struct error *error)
{
    struct target *target = restore->target;
    TRY(pick_mark(restore, error));
    TRY(choose(restore, error));
    const struct commit *commit = catalog_commit(restore->files);
    restore->summary->generation = commit->generation;
    restore->summary->commit_id = commit->id;
    restore->summary->time_ns = commit->time_ns;
    restore->summary->settings = json_object();
    int result = catalog_settings(restore->files, note_setting, restore->summary->settings, error);
    TRY(reader_is_damage(result) ? 0 : result); /* The files matter more. */
    TRY(find_way(restore->files, restore->options->path, way, error));
    AUTO(free) char *mark = make_mark(commit, way);
    if (target->resumes && strcmp(target->resumes, mark) != 0)
        return error_set(error, -ENOTEMPTY,
                         "%s holds an unfinished restore of another backup, generation or path; "
                         "repeat that command, or start afresh elsewhere",
                         target->name);
    TRY(work_queue_open(&restore->queue, error));
    result = target->operations->begin(target, mark);
    if (result < 0)
        return error_system(error, result, "cannot restore into %s", target->name);
    restore->summary->begun = true;
    TRY(restore_make_entries(restore, way->steps, way->length, error));
    TRY(restore_write_data(restore, error));
    return restore_finish(restore, error);
}

int restore_run(struct reader *reader, struct target *target, const struct restore_options *options,
                struct restore_summary *summary, struct error *error)
{
    struct restore restore = {
        .reader = reader, .target = target, .options = options, .summary = summary};
    struct way way = {0};
    mutex_init(&restore.lock, RANK_RESTORE);
    int result = run(&restore, &way, error);
    if (restore.queue)
        work_queue_close(restore.queue);
    if (restore.files)
        catalog_close(restore.files);
    for (size_t i = 0; i < restore.cause_count; i++)
        free(restore.causes[i]);
    free(restore.causes);
    map_free(&restore.damaged);
    mutex_destroy(&restore.lock);
    free(way.steps);
    return result;
}
