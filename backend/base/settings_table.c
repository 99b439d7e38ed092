#include "backend/base/settings_table.h"

#include "backend/base/clock.h"

#define SETTING(key, kind, value, ...)                                                             \
    {                                                                                              \
        .name = (key), .type = SETTING_##kind, .initial = (value), __VA_ARGS__                     \
    }

const struct setting settings_table[] = {
    SETTING("copies", COUNT, "2", .least = 1, .most = 2, .local = true),
    SETTING("scatter-width", COUNT, "2", .least = 1, .most = 254),
    SETTING("location", TEXT, "", .local = true),
    SETTING("disk.timeout", DURATION, "30s", .least = 100 * MILLISECOND_NS),
    SETTING("event.program", PATH, "", .local = true),

    SETTING("repair.delay", DURATION, "30m"),
    SETTING("repair.mode", CHOICE, "eager", .choices = "eager, lazy"),
    SETTING("repair.lazy-delay", DURATION, "24h"),
    SETTING("scrub.period", DURATION, "30d", .least = SECOND_NS, .can_be_off = true),
    SETTING("upkeep.bandwidth", RATE, "off", .least = KIB, .can_be_off = true),

    SETTING("backup.url", TEXT, "", .local = true),
    SETTING("backup.endpoint", TEXT, "", .local = true),
    SETTING("backup.region", TEXT, "", .local = true),
    SETTING("backup.credentials", PATH, "", .local = true),
    SETTING("backup.interval", DURATION, "60s", .least = 100 * MILLISECOND_NS),
    SETTING("backup.max-lag", DURATION, "15m", .least = SECOND_NS),
    SETTING("backup.bandwidth", RATE, "off", .least = KIB, .can_be_off = true),
    SETTING("backup.keep", TEXT, "1h,24 hourly,30 daily,12 monthly"),
    SETTING("backup.grace", DURATION, "1d"),
    SETTING("backup.prune-interval", DURATION, "1d", .least = SECOND_NS, .can_be_off = true),
    SETTING("backup.level", COUNT, "5", .least = 1, .most = 19),
    SETTING("backup.hot", CHOICE, "fast", .choices = "fast, raw"),
    SETTING("backup.cold-class", TEXT, ""),
    SETTING("backup.cold-min-age", DURATION, "0"),
    SETTING("backup.daemon", CHOICE, "mount", .choices = "mount, external", .local = true),

    SETTING("heat.epoch", DURATION, "1d", .least = 100 * MILLISECOND_NS),
    SETTING("heat.hot", SHARE, "25%"),
    SETTING("heat.warm", SHARE, "25%"),
    SETTING("heat.decay", SHARE, "50%"),
    SETTING("heat.margin", SHARE, "20%"),
    SETTING("heat.read-intensive", COUNT, "100", .least = 0, .most = UINT32_MAX),
    SETTING("heat.write-intensive", COUNT, "100", .least = 0, .most = UINT32_MAX),

    SETTING("cold.scheme", TEXT, "copies"),
    SETTING("cold.layout", CHOICE, "block", .choices = "block, flow"),
    SETTING("transition.peak-io", SHARE, "5%"),
    SETTING("transition.average-io", SHARE, "1%"),
    SETTING("disk.bandwidth", RATE, "100MB", .least = KIB),
    SETTING("smart.period", DURATION, "1d", .least = SECOND_NS, .can_be_off = true),
    SETTING("adaptive.default", TEXT, "6+3"),
    SETTING("adaptive.tolerated-afr", SHARE, "16%"),
    SETTING("adaptive.min-parity", COUNT, "3", .least = 1, .most = 254),
    SETTING("adaptive.max-width", COUNT, "33", .least = 2, .most = 255),
    SETTING("adaptive.max-repair", DURATION, "3d", .least = SECOND_NS),
    {0},
};
