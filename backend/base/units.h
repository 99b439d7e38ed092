/* Sizes, durations, shares and times as people type and read them. Errors quote the text. */
#ifndef TIERFS_BASE_UNITS_H
#define TIERFS_BASE_UNITS_H

#include "backend/base/memory.h"

#define UNITS_YEAR_SECONDS (365.25 * 86400)

/* "4096", "64MiB", "500GB", "1.5 TB". */
int units_parse_size(const char *text, uint64_t *bytes, struct error *error);
/* Bytes a second, from "20MB", "20MB/s", "100Mbps" or "1Gbit/s". */
int units_parse_rate(const char *text, double *rate, struct error *error);
/* "250ms", "30s", "5m", "2h", "1000d", "2w", "0.63y" (365.25 days), "1h30m", "0". */
int units_parse_duration(const char *text, int64_t *duration_ns, struct error *error);
/* The same forms, for spans past the 292 years that nanoseconds hold. */
int units_parse_seconds(const char *text, double *seconds, struct error *error);
/* "5%" or "0.05", from 0 to 1. */
int units_parse_share(const char *text, double *share, struct error *error);
/* A whole number from `least` to `most`. */
int units_parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
                      struct error *error);
/* "2026-03-01", "2026-03-01 14:30[:05]" (local), RFC 3339, "@SECONDS", "2h ago". */
int units_parse_time(const char *text, int64_t *time_ns, struct error *error);

/* Returned by value, so that units_size(n).text can be an argument of printf. */
struct units_text {
    char text[40];
};

struct units_text units_size(uint64_t bytes);
struct units_text units_duration(int64_t duration_ns);
/* RFC 3339, in UTC. */
struct units_text units_time(int64_t time_ns);

#endif
