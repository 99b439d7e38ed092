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
    SETTING("backup.daemon", CHOICE, "mount", .choices = "mount, external"),

    SETTING("heat.epoch", DURATION, "1d", .least = 100 * MILLISECOND_NS),
    SETTING("heat.hot", SHARE, "25%"),
    SETTING("heat.warm", SHARE, "25%"),

    SETTING("cold.scheme", TEXT, "copies"),
    SETTING("cold.layout", CHOICE, "block", .choices = "block, flow"),
    SETTING("transition.peak-io", SHARE, "5%"),
    {0},
};
