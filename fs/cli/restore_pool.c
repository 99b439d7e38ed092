#include "fs/cli/restore_pool.h"

#include <errno.h>

#include "backend/archive/lineage.h"
#include "backend/base/log.h"
#include "backend/base/text.h"
#include "backend/pool/members.h"
#include "backend/volume/import.h"
#include "backend/volume/view.h"
#include "fs/cli/common/changes.h"
#include "fs/cli/common/output.h"
#include "fs/service/backup.h"
#include "fs/service/configure.h"
#include "fs/service/device_notices.h"
#include "fs/service/paths.h"
#include "fs/service/status.h"

static struct service_options options_for(const struct restore_pool *pool)
{
    return (struct service_options){.paths = pool->cli->operands + 1,
                                    .path_count = pool->cli->operand_count - 1};
}

int restore_pool_parse(struct restore_pool *pool, const struct cli *cli, struct error *error)
{
    pool->cli = cli;
    pool->changes = json_object();
    pool->settings = settings_new();
    const char *word;
    for (size_t i = 0; (word = cli_value_at(cli, "set", i)); i++)
        TRY(changes_add_word(pool->changes, word, error));
    if (json_object_get(pool->changes, "backup.url"))
        return cli_usage(error, "use --take-over to continue this backup, or set backup.url once "
                                "the pool is restored");
    return cli_typed(configure_try(pool->settings, pool->changes, cli->operand_count - 1, error));
}

/* Looks without writing, since the disks may be those of a pool in use. */
static bool is_unfinished(const struct restore_pool *pool)
{
    struct service_options options = options_for(pool);
    options.read_only = true;
    uint8_t id[POOL_ID_BYTES];
    struct error ignored; /* Making a pool on these disks will say what is wrong with them. */
    struct service *service;
    if (pool_identify(options.paths[0], id, &ignored) < 0 ||
        service_open(&options, &service, &ignored) < 0)
        return false;
    bool unfinished = import_is_unfinished(service_volume(service));
    return service_close(service, &ignored) == 0 && unfinished;
}

int restore_pool_open(struct restore_pool *pool, const struct bucket *bucket,
                      struct target **target, struct error *error)
{
    bool taking_over = cli_has(pool->cli, "take-over");
    /* Credentials that cannot write should show now, not after the download. */
    if (taking_over)
        TRY(object_prepare(bucket->store, error));
    struct service_options options = options_for(pool);
    pool->resumed = is_unfinished(pool);
    options.create = pool->resumed ? NULL : pool->settings;
    TRY(service_open(&options, &pool->service, error));
    if (taking_over)
        TRY(paths_check_backup(service_pool(pool->service), NULL, bucket->url, error));
    *target = target_for_volume(service_volume(pool->service));
    return 0;
}

static int set_unless_given(struct restore_pool *pool, const char *name, const char *value,
                            struct error *error)
{
    if (!value || json_object_get(pool->changes, name))
        return 0;
    return volume_set_setting(service_volume(pool->service), name, value, error);
}

/* One that does not suit the new disks, or the settings that were given, is left out. */
static int inherit_settings(struct restore_pool *pool, json_t *inherited, struct error *error)
{
    AUTO(settings_free) struct settings *together = settings_copy(pool->settings);
    const char *name;
    json_t *value;
    json_object_foreach (inherited, name, value)
        if (!json_object_get(pool->changes, name))
            (void)settings_set(together, name, json_string_value(value), NULL); /* See below. */
    json_object_foreach (inherited, name, value) {
        AUTO(json_decref) json_t *one = json_pack("{sO}", name, value);
        struct error cause;
        if (json_object_get(pool->changes, name))
            continue;
        if (configure_try(together, one, pool->cli->operand_count - 1, &cause) == 0)
            TRY(set_unless_given(pool, name, json_string_value(value), error));
        else
            log_warning("a setting of the old pool is left out: %s", cause.message);
    }
    return 0;
}

/* Names the present instant, so that tierd can tell the restored bytes from later ones. */
static int mark_instant(struct volume *volume, uint64_t *number, struct error *error)
{
    AUTO(view_close) struct view *view = NULL;
    struct view_info info;
    TRY(view_begin(volume, 0, &view, &info, error));
    *number = info.number;
    return 0;
}

static int take_over(struct restore_pool *pool, const struct bucket *bucket, struct reader *reader,
                     const struct restore_summary *summary, struct error *error)
{
    struct volume *volume = service_volume(pool->service);
    char writer[2 * POOL_ID_BYTES + 1];
    bytes_to_hex(writer, pool_id(service_pool(pool->service)), POOL_ID_BYTES);
    struct lineage_heir heir = {writer, summary->lost == 0 ? summary->commit_id : 0, 0, 0};
    TRY(mark_instant(volume, &heir.view, error));
    AUTO(free) char *state = NULL;
    int succession = lineage_take_over(bucket->archive, &heir, &state, error);
    TRY(succession);
    bool has_newest = succession == LINEAGE_HEIR_CURRENT;
    TRY(reader_refresh(reader, error));
    AUTO(catalog_close) struct catalog *newest = reader_index(reader);
    int result = import_reserve_inodes(volume, catalog_commit(newest)->next_inode);
    if (result < 0)
        return error_system(error, result, "cannot write to the new pool");

    TRY(backup_adopt(service_backup(pool->service), bucket->key, state, error));
    TRY(set_unless_given(pool, "backup.endpoint", object_endpoint(bucket->store), error));
    TRY(set_unless_given(pool, "backup.region", object_region(bucket->store), error));
    TRY(set_unless_given(pool, "backup.credentials", bucket->credentials, error));
    /* Other generations may have what this pool lacks, so the user says when they can go. */
    pool->lacks_newest = !has_newest;
    pool->keeps_all = !has_newest && !json_object_get(pool->changes, "backup.keep");
    TRY(set_unless_given(pool, "backup.keep", pool->keeps_all ? "all" : NULL, error));
    return volume_set_setting(volume, "backup.url", bucket->url, error);
}

/*
 * Lost bytes are fetched from the newest generation, and only what it has is carried into the next.
 * So it must be this pool's own before the pool is left to disks that may fail.
 */
static void publish_restored(struct restore_pool *pool, const struct bucket *bucket)
{
    struct wire_request request = {.op = "sync", .progress = meter_progress(bucket->meter)};
    struct error cause;
    if (service_ask_tierd(pool->service, &request, 0, &cause) < 0)
        log_warning(
            "the restored files are not the newest generation until tierfs sync succeeds: %s",
            cause.message);
}

int restore_pool_complete(struct restore_pool *pool, const struct bucket *bucket,
                          struct reader *reader, const struct restore_summary *summary,
                          struct error *error)
{
    struct volume *volume = service_volume(pool->service);
    const char *name;
    json_t *value;
    json_object_foreach (pool->changes, name, value)
        TRY(volume_set_setting(volume, name, json_string_value(value), error));
    TRY(inherit_settings(pool, summary->settings, error));
    if (cli_has(pool->cli, "take-over"))
        TRY(take_over(pool, bucket, reader, summary, error));
    int result = import_set_mark(volume, "");
    if (result < 0)
        return error_system(error, result, "cannot write to the new pool");
    if (pool->lacks_newest)
        publish_restored(pool, bucket);
    AUTO(json_decref) json_t *status = status_collect(pool->service);
    device_notices_log(status);
    return service_close(TAKE(pool->service), error);
}

void restore_pool_describe(const struct restore_pool *pool, const struct bucket *bucket)
{
    AUTO(free) char *disk = text_shell_word(pool->cli->operands[1]);
    if (!cli_has(pool->cli, "take-over")) {
        output_line("The new pool has no backup, and %s is unchanged.", bucket->url);
    } else {
        output_line("The new pool continues %s; no other pool can publish there.", bucket->url);
        if (pool->keeps_all)
            output_line("It does not have all of the newest generation, so it keeps every "
                        "generation until you set backup.keep.");
    }
    output_line("To mount it: tierfs mount %s DIR", disk);
}

void restore_pool_free(struct restore_pool *pool, bool begun)
{
    if (pool->service && !begun && !pool->resumed)
        service_destroy(pool->service);
    else if (pool->service)
        (void)service_close(pool->service, NULL); /* The first error is the one to report. */
    if (pool->settings)
        settings_free(pool->settings);
    json_decref(pool->changes);
}
