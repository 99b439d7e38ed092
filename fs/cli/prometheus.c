#include "fs/cli/prometheus.h"

#include <string.h>

#include "fs/cli/common/output.h"

/* One of the samples of a metric: the value of its label, and where the status has its number. */
struct sample {
    const char *label;
    const char *key;
};

struct metric {
    const char *name; /* a counter if it ends in _total, else a gauge */
    const char *help;
    const char *label;
    struct sample samples[6];
};

#define PLAIN(path) .samples = {{NULL, (path)}}

static const struct metric pool_metrics[] = {
    {"healthy", "1 unless the pool or its backup needs attention.", PLAIN("healthy")},
    {"capacity_bytes", "File data that the pool can hold.", PLAIN("capacity.total_bytes")},
    {"used_bytes", "File data that the pool holds.", PLAIN("capacity.used_bytes")},
    {"free_bytes", "File data that can be written now.", PLAIN("capacity.free_bytes")},
    {"reclaimable_bytes", "Dead data not yet given back.", PLAIN("capacity.reclaimable_bytes")},
    {"files", "Files, directories and other inodes.", PLAIN("files.count")},
    {"missing_disks", "Disks that are absent and not declared failed.", PLAIN("missing_disks")},
    {"degraded_bytes", "Data with less redundancy than it should have.", PLAIN("degraded_bytes")},
    {"lost_bytes", "Data that is on no working disk.", PLAIN("lost_bytes")},
    {"unreadable_files", "Files that give EIO.", PLAIN("unreadable_files.count")},
    {"metadata_mirrors", "Mirrors of the metadata that are current.", PLAIN("metadata.mirrors")},
    {"metadata_wanted_mirrors", "Mirrors there should be.", PLAIN("metadata.wanted_mirrors")},
    {"upkeep_bytes_total",
     "Work done by upkeep since the pool was mounted.",
     "work",
     {{"repair", "totals.repaired_bytes"},
      {"move", "totals.moved_bytes"},
      {"rewrite", "totals.rewritten_bytes"},
      {"encode", "totals.encoded_bytes"},
      {"fetch", "totals.fetched_bytes"},
      {"check", "totals.checked_bytes"}}},
    {"bad_blocks_total", "Bad blocks that upkeep found.", PLAIN("totals.bad_blocks")},
    {"healed_blocks_total", "Bad blocks that upkeep rewrote.", PLAIN("totals.healed_blocks")},
    {"scrub_finished_timestamp_seconds", "When the last scrub ended.", PLAIN("scrub.finished_at")},
    {"scrub_due_timestamp_seconds", "When the next scrub is due.", PLAIN("scrub.due_at")},
    {"backup_age_seconds", "Age of the newest generation.", PLAIN("backup.age_seconds")},
    {"backup_lag_seconds", "Age of the oldest change that the backup lacks.",
     PLAIN("backup.lag_seconds")},
    {"class_bytes",
     "File data in each class.",
     "class",
     {{"hot", "classes.hot.bytes"},
      {"warm", "classes.warm.bytes"},
      {"cold", "classes.cold.bytes"}}},
    {"backup_backlog_bytes", "Data that the backup lacks.", PLAIN("backup.backlog_bytes")},
    {"backup_generation", "Number of the newest generation.", PLAIN("backup.generation")},
    {"backup_stored_bytes", "Size of the backup.", PLAIN("backup.stored_bytes")},
    {"backup_offered_bytes", "Data given to the backup, before savings.",
     PLAIN("backup.savings.offered_bytes")},
    {"backup_saved_bytes",
     "What each method kept out of the backup.",
     "method",
     {{"deduplication", "backup.savings.deduplicated_bytes"},
      {"delta", "backup.savings.delta_bytes"},
      {"similarity", "backup.savings.similar_bytes"},
      {"compression", "backup.savings.compressed_bytes"}}},
    {"backup_requests_total",
     "Requests to the object store since tierd started.",
     "kind",
     {{"put", "backup.requests.puts"},
      {"get", "backup.requests.gets"},
      {"head", "backup.requests.heads"},
      {"list", "backup.requests.lists"},
      {"delete", "backup.requests.deletes"}}},
    {"backup_retries_total", "Requests that were repeats.", PLAIN("backup.requests.retries")},
    {"backup_transferred_bytes_total",
     "Traffic with the object store.",
     "direction",
     {{"sent", "backup.requests.sent_bytes"}, {"received", "backup.requests.received_bytes"}}},
};

static const struct metric disk_metrics[] = {
    {"disk_online", "1 if the disk is there and working.", PLAIN("online")},
    {"disk_capacity_bytes", "Space on the disk that the pool can use.", PLAIN("capacity_bytes")},
    {"disk_used_bytes", "Space on the disk that the pool uses.", PLAIN("used_bytes")},
    {"disk_errors_total",
     "Errors that the disk has given.",
     "kind",
     {{"read", "read_errors"}, {"write", "write_errors"}, {"checksum", "checksum_errors"}}},
};

static void put_label(struct buffer *labels, const char *name, const char *value)
{
    buffer_printf(labels, "%s%s=\"", labels->length ? "," : "", name);
    for (const char *at = value; *at; at++) {
        if (*at == '\n')
            buffer_printf(labels, "\\n");
        else
            buffer_printf(labels, "%s%c", *at == '"' || *at == '\\' ? "\\" : "", *at);
    }
    buffer_printf(labels, "\"");
}

/* What the status does not know is left out, rather than shown as 0. */
static void put_samples(struct buffer *text, const struct metric *metric, const json_t *source,
                        const struct buffer *common)
{
    for (const struct sample *sample = metric->samples; sample->key; sample++) {
        const json_t *value = wire_get(source, sample->key);
        if (!json_is_number(value) && !json_is_boolean(value))
            continue;
        AUTO_BUFFER struct buffer labels = {0};
        buffer_printf(&labels, "%s", (char *)common->data);
        if (metric->label)
            put_label(&labels, metric->label, sample->label);
        buffer_printf(text, "tierfs_%s{%s} %.17g\n", metric->name, (char *)labels.data,
                      json_is_true(value) ? 1 : json_number_value(value));
    }
}

static void print_family(const char *name, const char *help, const struct buffer *samples)
{
    if (samples->length == 0)
        return;
    output_line("# HELP tierfs_%s %s", name, help);
    output_line("# TYPE tierfs_%s %s", name, strstr(name, "_total") ? "counter" : "gauge");
    output_text((char *)samples->data);
}

static void print_disk_metric(const struct metric *metric, const json_t *status)
{
    AUTO_BUFFER struct buffer samples = {0};
    const json_t *disks = wire_get(status, "disks");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        AUTO(free) char *id = memory_format("%d", (int)wire_integer(disk, "id"));
        AUTO_BUFFER struct buffer labels = {0};
        put_label(&labels, "pool", wire_text(status, "pool_id"));
        put_label(&labels, "disk", id);
        put_label(&labels, "path", wire_text(disk, "path"));
        put_samples(&samples, metric, disk, &labels);
    }
    print_family(metric->name, metric->help, &samples);
}

static void print_problems(const json_t *status, const struct buffer *pool)
{
    AUTO_BUFFER struct buffer samples = {0};
    const json_t *problems = wire_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const json_t *problem = json_array_get(problems, i);
        AUTO_BUFFER struct buffer labels = {0};
        put_label(&labels, "kind", wire_text(problem, "kind"));
        put_label(&labels, "severity", wire_text(problem, "severity"));
        if (wire_get(problem, "disk_id"))
            buffer_printf(&labels, ",disk=\"%d\"", (int)wire_integer(problem, "disk_id"));
        buffer_printf(&samples, "tierfs_problem{%s,%s} 1\n", (char *)pool->data,
                      (char *)labels.data);
    }
    print_family("problem", "1 for each problem that status lists.", &samples);
}

void prometheus_print(const json_t *status)
{
    AUTO_BUFFER struct buffer pool = {0};
    put_label(&pool, "pool", wire_text(status, "pool_id"));

    AUTO_BUFFER struct buffer labels = {0};
    AUTO_BUFFER struct buffer info = {0};
    put_label(&labels, "mount_point", wire_text(status, "mount_point"));
    put_label(&labels, "version", PACKAGE_VERSION);
    buffer_printf(&info, "tierfs_info{%s,%s} 1\n", (char *)pool.data, (char *)labels.data);
    print_family("info", "Where the pool is mounted.", &info);

    print_problems(status, &pool);
    for (size_t i = 0; i < COUNT_OF(pool_metrics); i++) {
        AUTO_BUFFER struct buffer samples = {0};
        put_samples(&samples, &pool_metrics[i], status, &pool);
        print_family(pool_metrics[i].name, pool_metrics[i].help, &samples);
    }
    for (size_t i = 0; i < COUNT_OF(disk_metrics); i++)
        print_disk_metric(&disk_metrics[i], status);
}
