/* tierfs restore */
#include <inttypes.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/text.h"
#include "backend/base/units.h"
#include "backend/base/wire.h"
#include "fs/cli/common/output.h"
#include "fs/cli/restore_pool.h"

/* The text lists them all. */
#define JSON_LOST_MAX 1000

struct command {
    const struct cli *cli;
    struct restore_options options;
    struct restore_summary summary;
    struct bucket bucket;
    struct restore_pool pool;
    json_t *lost; /* with --json */
};

static void show_lost(void *context, const char *path, const char *kept_as, const char *cause)
{
    struct command *command = context;
    if (command->lost) {
        if (json_array_size(command->lost) < JSON_LOST_MAX)
            wire_append(command->lost, json_pack("{so so so}", "path", text_json(path), "kept_as",
                                                 text_json(kept_as), "error", text_json(cause)));
        return;
    }
    meter_pause(command->bucket.meter);
    if (kept_as)
        output_line("not restored: %s: %s; what is left of it is in %s", path, cause, kept_as);
    else
        output_line("not restored: %s: %s", path, cause);
    meter_resume(command->bucket.meter);
}

static void show_notice(void *context, const char *text)
{
    (void)context;
    log_info("%s", text);
}

/* Returns whether anything needs attention. That only root can give files away does not. */
static bool show_lacks(const struct restore_summary *summary)
{
    static const char *const failures[TARGET_LACKS] = {
        [TARGET_LACKS_OWNER] = "set the owner or group of",
        [TARGET_LACKS_MODE] = "set the mode of",
        [TARGET_LACKS_TIMES] = "set the times of",
        [TARGET_LACKS_TIME_RANGE] = "keep a time, which the filesystem clamped to its range, of",
        [TARGET_LACKS_XATTR] = "set every extended attribute of",
        [TARGET_LACKS_LINK] = "link, and so made a copy of,",
    };
    bool attention = false;
    for (size_t i = 0; i < TARGET_LACKS; i++) {
        const struct restore_lack *lack = &summary->lacks[i];
        if (lack->count == 0)
            continue;
        bool expected = i == TARGET_LACKS_OWNER && geteuid() != 0;
        AUTO(free) char *example = text_printable(lack->example);
        log_warning("could not %s %" PRIu64 " %s %.500s%s", failures[i], lack->count,
                    lack->count == 1 ? "file:" : "files, such as", example,
                    expected ? "; only root can" : "");
        attention |= !expected;
    }
    return attention;
}

static void print_json(const struct command *command, bool complete)
{
    const struct restore_summary *summary = &command->summary;
    AUTO(json_decref)
    json_t *answer = json_pack(
        "{sb sI sI sb sI sI sI sI sO}", "complete", complete, "generation",
        (json_int_t)summary->generation, "generation_at",
        (json_int_t)(summary->time_ns / SECOND_NS), "fell_back", summary->fell_back, "files",
        (json_int_t)summary->files, "directories", (json_int_t)summary->directories + 1, "bytes",
        (json_int_t)summary->bytes, "lost_count", (json_int_t)summary->lost, "lost", command->lost);
    output_json(answer);
}

static void print_text(const struct command *command)
{
    const struct restore_summary *summary = &command->summary;
    output_line("Restored generation %" PRIu64 ", of %s: %" PRIu64 " file%s in %" PRIu64
                " director%s, %s.",
                summary->generation, units_time(summary->time_ns).text, summary->files,
                summary->files == 1 ? "" : "s", summary->directories + 1,
                summary->directories == 0 ? "y" : "ies", units_size(summary->bytes).text);
    if (summary->fell_back)
        output_line("A later generation is unreadable, so later changes are missing.");
    if (summary->lost > 0)
        output_line("Not restored, and listed above: %" PRIu64 ".", summary->lost);
    if (cli_has(command->cli, "disks"))
        restore_pool_describe(&command->pool, &command->bucket);
}

static int show_summary(const struct command *command)
{
    const struct restore_summary *summary = &command->summary;
    bool complete = !show_lacks(summary) && !summary->fell_back && summary->lost == 0;
    if (command->lost)
        print_json(command, complete);
    else
        print_text(command);
    return complete ? 0 : CLI_ATTENTION;
}

static int parse(struct command *command, struct error *error)
{
    const struct cli *cli = command->cli;
    TRY(bucket_parse_choice(cli, &command->options.choice, error));
    TRY(cli_exclusive(cli, "to", "disks", error));
    TRY(cli_exclusive(cli, "path", "disks", error));
    TRY(cli_exclusive(cli, "to", "take-over", error));
    TRY(cli_exclusive(cli, "to", "set", error));
    if (cli_value_at(cli, "path", 1))
        return cli_usage(error, "--path can be given only once");
    command->options.path = cli_value(cli, "path");
    if (cli_has(cli, "disks") && cli->operand_count > 1)
        return restore_pool_parse(&command->pool, cli, error);
    if (!cli_has(cli, "to") || cli->operand_count > 1)
        return cli_usage(error, "give one URL, and either --to DIR or --disks DISK...");
    return 0;
}

static int restore(struct command *command, struct error *error)
{
    const struct cli *cli = command->cli;
    struct bucket *bucket = &command->bucket;
    AUTO(target_close) struct target *target = NULL;
    if (cli_has(cli, "to"))
        TRY(target_open_directory(cli_value(cli, "to"), &target, error));
    TRY(bucket_unlock(bucket, cli, cli->operands[0], error));
    TRY(bucket_connect(bucket, cli_has(cli, "take-over"), 0, error));
    AUTO(reader_close) struct reader *reader = NULL;
    TRY(reader_open(bucket->archive, &reader, error));

    meter_catch_signals(bucket->meter);
    command->options.progress = meter_progress(bucket->meter);
    if (cli_has(cli, "disks"))
        TRY(restore_pool_open(&command->pool, bucket, &target, error));
    TRY(restore_run(reader, target, &command->options, &command->summary, error));
    if (cli_has(cli, "disks"))
        TRY(restore_pool_complete(&command->pool, bucket, reader, &command->summary, error));
    return 0;
}

static int run_restore(const struct cli *cli, struct error *error)
{
    AUTO(json_decref) json_t *lost = cli_has(cli, "json") ? json_array() : NULL;
    struct command command = {
        .cli = cli,
        .lost = lost,
        .options = {.lost = show_lost, .notice = show_notice, .context = &command}};
    int result = parse(&command, error);
    if (result == 0)
        result = restore(&command, error);
    bucket_stop_meter(&command.bucket);
    if (result == 0)
        result = show_summary(&command);
    else if (command.summary.begun)
        error_prefix(error, "the restore is unfinished, and the same command resumes it");
    restore_pool_free(&command.pool, command.summary.begun);
    restore_summary_free(&command.summary);
    bucket_close(&command.bucket);
    return result;
}

const struct cli_command restore_commands[] = {
    {
        .name = "restore",
        .usage = "URL [--generation N | --at TIME] [--path PATH] --to DIR\n"
                 "URL [--generation N | --at TIME] [--take-over] --disks DISK...",
        .summary = "bring files back from a backup, to a directory or a new pool",
        .details =
            "DIR must be new or empty. After an interruption the same command resumes. What\n"
            "is damaged is listed, the rest is restored, and the exit status is 3. Only\n"
            "--take-over writes to the backup, so any other restore is a harmless drill.",
        .example = "tierfs restore s3://my-bucket/tank --at '2h ago' --path photos --to /tmp/back",
        .options = CLI_OPTIONS(
            {"to", "DIR", "restore into this directory", 0},
            {"path", "PATH", "restore only PATH, given from the top of the pool, as DIR/PATH", 0},
            {"disks", NULL, "restore into a new pool, on the disks that follow", 0},
            {"take-over", NULL, "the new pool continues the backup, and the old one is fenced", 0},
            {"set", "KEY=VALUE", "give the new pool a setting; may be repeated", 0},
            BUCKET_CHOICE_OPTIONS, CLI_OPTION_JSON, BUCKET_OPTIONS),
        .least = 1,
        .most = CLI_ANY,
        .run = run_restore,
    },
    {0},
};
