#include "fs/cli/common/changes.h"

#include <errno.h>
#include <string.h>

#include "backend/archive/archive.h"
#include "backend/base/clock.h"
#include "backend/base/settings.h"
#include "fs/cli/common/meter.h"
#include "fs/cli/common/passphrase.h"

/* Somebody is waiting at a terminal, so a wrong endpoint should not take minutes to show. */
#define ATTEMPTS 3
#define STALL_NS (15 * SECOND_NS)

int changes_add(json_t *changes, const char *name, const char *value, struct error *error)
{
    TRY(cli_typed(settings_check(name, value, error)));
    const char *earlier = json_string_value(json_object_get(changes, name));
    if (earlier && strcmp(earlier, value) != 0)
        return cli_usage(error, "%s is given twice, with different values", name);
    wire_put(changes, name, json_string(value));
    return 0;
}

int changes_add_word(json_t *changes, const char *key_and_value, struct error *error)
{
    const char *equals = strchr(key_and_value, '=');
    if (!equals)
        return cli_usage(error, "'%s' is not of the form KEY=VALUE", key_and_value);
    AUTO(free) char *name = memory_format("%.*s", (int)(equals - key_and_value), key_and_value);
    return changes_add(changes, name, equals + 1, error);
}

int changes_passphrase(const struct cli *cli, char **passphrase, struct error *error)
{
    TRY(cli_exclusive(cli, "no-encryption", "passphrase-file", error));
    if (cli_has(cli, "no-encryption"))
        return 0;
    int result = passphrase_get(cli, true, passphrase, error);
    if (result == -ENOKEY)
        return cli_usage(error, "a backup needs a passphrase: set TIERFS_PASSPHRASE, or give "
                                "--passphrase-file or --no-encryption");
    return result;
}

/* What is typed comes first, then the environment, and last what served the previous backup. */
static const char *choose(const json_t *changes, const json_t *present, const char *name,
                          const char *variable)
{
    const json_t *typed = json_object_get(changes, name);
    const char *from_environment = variable ? getenv(variable) : NULL;
    if (!typed && from_environment && *from_environment)
        return NULL;
    return json_string_value(typed ? typed : json_object_get(present, name));
}

static int open_store(const char *url, json_t *changes, const json_t *present,
                      struct object_store **store, struct error *error)
{
    struct object_options options = {
        .endpoint = choose(changes, present, "backup.endpoint", "AWS_ENDPOINT_URL"),
        .region = choose(changes, present, "backup.region", "AWS_REGION"),
        .credentials_file = choose(changes, present, "backup.credentials", NULL),
        .attempts = ATTEMPTS,
        .stall_ns = STALL_NS,
    };
    return object_open(url, &options, store, error);
}

/* Sets `own` if the store holds the backup that `key` belongs to. */
static int identify_backup(struct object_store *store, const char *key, bool *own,
                           struct error *error)
{
    *own = false;
    AUTO(archive_close) struct archive *archive = NULL;
    if (!*key || archive_open(store, key, NULL, &archive, NULL) < 0)
        return 0;
    int result = archive_check_identity(archive, error);
    if (result == -ENOENT || result == -ENXIO || result == -EKEYREJECTED)
        return 0;
    *own = result >= 0;
    return MIN(result, 0);
}

static int start_backup(struct object_store *store, const char *passphrase, json_t *arguments,
                        struct error *error)
{
    AUTO(passphrase_free) char *key = NULL;
    int result = archive_create(store, passphrase, &key, error);
    if (result == -EEXIST)
        return error_set(error, result,
                         "%s already holds another pool's backup; choose another prefix, or "
                         "continue that backup with tierfs restore --take-over",
                         object_url(store));
    TRY(result);
    wire_put(arguments, "key", json_string(key));
    return 0;
}

/* The pool is not given the backup's key until it is stored, so Ctrl-C waits for both. */
static bool never_stop(void *context, const char *step, uint64_t done_bytes, uint64_t total_bytes)
{
    (void)progress_report(meter_progress(context), step, done_bytes, total_bytes);
    return true;
}

static int attach_backup(const struct cli *cli, struct remote *remote, json_t *arguments,
                         const char *passphrase, struct error *error)
{
    json_t *changes = json_object_get(arguments, "settings");
    AUTO(json_decref) json_t *pool = NULL;
    TRY(remote_request(remote, &(struct wire_request){"set.check", arguments, .result = &pool},
                       error));
    AUTO(object_close) struct object_store *store = NULL;
    TRY(open_store(json_string_value(json_object_get(changes, "backup.url")), changes,
                   json_object_get(pool, "settings"), &store, error));
    bool own;
    TRY(identify_backup(store, wire_text(pool, "key"), &own, error));
    AUTO(passphrase_free) char *asked = NULL;
    if (!own && !passphrase)
        TRY(changes_passphrase(cli, &asked, error));

    AUTO(meter_stop) struct meter *meter = meter_watch("starting the backup");
    meter_catch_signals(meter);
    if (!own)
        TRY(start_backup(store, passphrase ? passphrase : asked, arguments, error));
    wire_put(changes, "backup.endpoint", json_string(object_endpoint(store)));
    wire_put(changes, "backup.region", json_string(object_region(store)));
    struct progress progress = {never_stop, meter};
    return remote_request(remote, &(struct wire_request){"set", arguments, .progress = &progress},
                          error);
}

int changes_apply(const struct cli *cli, struct remote *remote, json_t *changes,
                  const char *passphrase, struct error *error)
{
    AUTO(json_decref) json_t *arguments = json_pack("{s:O}", "settings", changes);
    const char *url = json_string_value(json_object_get(changes, "backup.url"));
    if (url && *url)
        return attach_backup(cli, remote, arguments, passphrase, error);
    return remote_request(remote, &(struct wire_request){.op = "set", arguments}, error);
}
