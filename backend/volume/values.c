/* What other layers keep in the volume's database: their own tables, named values and settings. */
#include "backend/meta/tables/values.h"
#include "backend/volume/committer.h"
#include "backend/volume/node.h"

static enum commit_kind kind_of(enum volume_access access)
{
    return access == VOLUME_CHANGES ? COMMIT_MAJOR : COMMIT_MINOR;
}

int volume_with_sql(struct volume *volume, enum volume_access access,
                    int (*work)(void *context, struct sql *sql), void *context)
{
    LOCKED(&volume->lock);
    if (access == VOLUME_READS)
        return work(context, volume->sql);
    TRY(committer_admit(volume));
    int result = work(context, volume->sql);
    transaction_note(volume, kind_of(access));
    return result;
}

int volume_get_value(struct volume *volume, const char *name, struct buffer *value)
{
    LOCKED(&volume->lock);
    return values_get(volume->sql, name, value);
}

int volume_put_value(struct volume *volume, enum volume_access access, const char *name,
                     const void *data, size_t length)
{
    LOCKED(&volume->lock);
    TRY(committer_admit(volume));
    transaction_note(volume, kind_of(access));
    return values_put(volume->sql, name, data, length);
}

int volume_set_setting(struct volume *volume, const char *name, const char *value,
                       struct error *error)
{
    TRY(settings_check(name, value, error));
    LOCKED(&volume->lock);
    int result = committer_admit(volume);
    /* Views carry the settings with the root. */
    if (result == 0 && settings_is_portable(name) &&
        !settings_is(pool_settings(volume->pool), name, value))
        result = node_restamp(volume, VOLUME_ROOT);
    if (result < 0)
        return error_system(error, result, "cannot set %s", name);
    TRY(meta_set_setting(volume->meta, name, value, error));
    transaction_note(volume, COMMIT_MAJOR);
    return 0;
}
