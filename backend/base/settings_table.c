#include "backend/base/settings_table.h"

#include "backend/base/clock.h"

#define SETTING(key, kind, value, ...)                                                             \
    {                                                                                              \
        .name = (key), .type = SETTING_##kind, .initial = (value), __VA_ARGS__                     \
    }

const struct setting settings_table[] = {
    SETTING("copies", COUNT, "2", .least = 1, .most = 2),
    SETTING("scatter-width", COUNT, "2", .least = 1, .most = 254),
    SETTING("location", TEXT, ""),
    SETTING("disk.timeout", DURATION, "30s", .least = 100 * MILLISECOND_NS),
    SETTING("event.program", PATH, ""),

    SETTING("repair.delay", DURATION, "30m"),
    SETTING("repair.mode", CHOICE, "eager", .choices = "eager, lazy"),
    /* In lazy mode, how long a disk may be away before its shards of coded stripes count as lost.
     */
    SETTING("repair.lazy-delay", DURATION, "24h"),
    SETTING("scrub.period", DURATION, "30d", .least = SECOND_NS, .can_be_off = true),
    SETTING("upkeep.bandwidth", RATE, "off", .least = KIB, .can_be_off = true),

    SETTING("backup.url", TEXT, ""),
    SETTING("backup.endpoint", TEXT, ""),
    SETTING("backup.region", TEXT, ""),
    SETTING("backup.credentials", PATH, ""),
    SETTING("backup.interval", DURATION, "60s", .least = 100 * MILLISECOND_NS),
    SETTING("backup.max-lag", DURATION, "15m", .least = SECOND_NS),
    SETTING("backup.bandwidth", RATE, "off", .least = KIB, .can_be_off = true),
    SETTING("backup.keep", TEXT, "1h,24 hourly,30 daily,12 monthly"),
    SETTING("backup.grace", DURATION, "1d"),
    SETTING("backup.prune-interval", DURATION, "1d", .least = SECOND_NS, .can_be_off = true),
    /* zstd's level for warm and cold data. */
    SETTING("backup.level", COUNT, "5", .least = 1, .most = 19),
    /* Hot data: a fast level and short delta chains, or neither compression nor deltas. */
    SETTING("backup.hot", CHOICE, "fast", .choices = "fast, raw"),
    /* The S3 storage class of cold packs, such as STANDARD_IA; empty for the bucket's own. */
    SETTING("backup.cold-class", TEXT, ""),
    /* Cold packs are kept at least this long; 0 means the minimum that AWS bills for the class. */
    SETTING("backup.cold-min-age", DURATION, "0"),
    SETTING("backup.daemon", CHOICE, "mount", .choices = "mount, external"),

    SETTING("heat.epoch", DURATION, "1d", .least = 100 * MILLISECOND_NS),
    SETTING("heat.hot", SHARE, "25%"),
    SETTING("heat.warm", SHARE, "25%"),
    /* What popularity is multiplied by in each epoch, and by how much a file must beat another. */
    SETTING("heat.decay", SHARE, "50%"),
    SETTING("heat.margin", SHARE, "20%"),
    /* A file with more reads, or writes, than this in one epoch is read- or write-intensive. */
    SETTING("heat.read-intensive", COUNT, "100", .least = 0, .most = UINT32_MAX),
    SETTING("heat.write-intensive", COUNT, "100", .least = 0, .most = UINT32_MAX),

    SETTING("cold.scheme", TEXT, "copies"),
    SETTING("cold.layout", CHOICE, "block", .choices = "block, flow"),
    /* Shares of disk.bandwidth: at any time, and over a disk's life. */
    SETTING("transition.peak-io", SHARE, "5%"),
    SETTING("transition.average-io", SHARE, "1%"),
    /* What one disk can read or write. */
    SETTING("disk.bandwidth", RATE, "100MB", .least = KIB),
    /* How often smartctl is asked about each disk that is awake. */
    SETTING("smart.period", DURATION, "1d", .least = SECOND_NS, .can_be_off = true),
    /* For cold.scheme=auto: as reliable as this scheme is when disks fail at this yearly rate. */
    SETTING("adaptive.default", TEXT, "6+3"),
    SETTING("adaptive.tolerated-afr", SHARE, "16%"),
    /* Limits on the cheaper schemes: parity shards, all shards, and the time to rebuild a disk. */
    SETTING("adaptive.min-parity", COUNT, "3", .least = 1, .most = 254),
    SETTING("adaptive.max-width", COUNT, "33", .least = 2, .most = 255),
    SETTING("adaptive.max-repair", DURATION, "3d", .least = SECOND_NS),
    {0},
};
