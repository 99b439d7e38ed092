/* What people type: units, settings and names. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#include "backend/base/clock.h"
#include "backend/base/path.h"
#include "backend/base/random.h"
#include "backend/base/settings.h"
#include "backend/base/text.h"
#include "backend/base/units.h"
#include "backend/base/wire.h"

struct example {
    const char *text;
    int64_t value; /* -1 if the text is refused */
};

static void check_examples(int (*parse)(const char *, int64_t *, struct error *),
                           const struct example *examples)
{
    for (const struct example *example = examples; example->text; example++) {
        int64_t value = -1;
        struct error error = {0};
        int result = parse(example->text, &value, &error);
        if ((result < 0 ? -1 : value) != example->value)
            fail_msg("'%s' gave %lld (%s)", example->text, (long long)value, error.message);
        if (result < 0)
            assert_non_null(strstr(error.message, example->text));
    }
}
#define CHECK(parse, ...) check_examples(parse, (const struct example[]){__VA_ARGS__, {0}})

static int parse_size(const char *text, int64_t *value, struct error *error)
{
    return units_parse_size(text, (uint64_t *)value, error);
}

static int parse_rate(const char *text, int64_t *value, struct error *error)
{
    double rate;
    TRY(units_parse_rate(text, &rate, error));
    *value = (int64_t)rate;
    return 0;
}

static int parse_permille(const char *text, int64_t *value, struct error *error)
{
    double share;
    TRY(units_parse_share(text, &share, error));
    *value = (int64_t)(share * 1000);
    return 0;
}

static int parse_count(const char *text, int64_t *value, struct error *error)
{
    return units_parse_count(text, 1, 254, (uint64_t *)value, error);
}

static void rates_are_in_bytes_or_bits_and_never_guessed(void **state)
{
    (void)state;
    CHECK(parse_rate, {"20MB", 20000000}, {"1 MiB/s", 1 << 20}, {"100Mbps", 12500000},
          {"1Gbit/s", 125000000}, {"8 Mbit", 1000000}, {"0", 0}, {"100Mb/s", -1}, {"100Mb", -1},
          {"5MB/h", -1}, {"bps", -1}, {"-1MB", -1});
}

static void sizes_are_decimal_or_binary_as_written(void **state)
{
    (void)state;
    CHECK(parse_size, {"4096", 4096}, {"64MiB", 64 << 20}, {"500GB", 500000000000},
          {" 1.5 tb ", 1500000000000}, {"2G", 2LL << 30}, {"1e3", 1000}, {"7EiB", 7LL << 60},
          {"9007199254740993", 9007199254740993}, {"8EiB", -1}, {"", -1}, {"-1", -1}, {"1.5", -1},
          {"0x10", -1}, {"1,5GB", -1}, {"MiB", -1}, {"1MiB2", -1}, {"inf", -1}, {"1e9999", -1});
}

static void durations_need_a_unit_and_add_up(void **state)
{
    (void)state;
    CHECK(units_parse_duration, {"250ms", 250 * MILLISECOND_NS}, {"1h30m", 90 * MINUTE_NS},
          {"1000d", 1000 * DAY_NS}, {"2 weeks", 14 * DAY_NS}, {"4y", 1461 * DAY_NS}, {"0", 0},
          {"0.5s", SECOND_NS / 2}, {"30", -1}, {"1h30", -1}, {"3M", -1}, {"-5s", -1}, {"", -1},
          {"300y", -1}, {"5 parsecs", -1});
    double seconds;
    assert_int_equal(units_parse_seconds("1000y", &seconds, NULL), 0);
    assert_true(seconds == 31557600000.0);
}

static void shares_and_counts_keep_to_their_range(void **state)
{
    (void)state;
    CHECK(parse_permille, {"25%", 250}, {"0.5", 500}, {"100 %", 1000}, {"5", -1}, {"101%", -1},
          {"%", -1}, {"nan", -1});
    CHECK(parse_count, {"1", 1}, {"254", 254}, {"0", -1}, {"255", -1}, {"-1", -1}, {"2x", -1},
          {"18446744073709551618", -1});
}

static void times_are_local_unless_they_name_a_zone(void **state)
{
    (void)state;
    assert_int_equal(setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1), 0);
    const int64_t midnight = 1772323200 * SECOND_NS; /* 2026-03-01T00:00:00Z */
    CHECK(units_parse_time, {"2026-03-01T00:00:00Z", midnight}, {"@1772323200", midnight},
          {"2026-03-01", midnight - HOUR_NS}, {"2026-03-01 01:30", midnight + 30 * MINUTE_NS},
          {"2026-03-01T05:30:00.25+05:30", midnight + SECOND_NS / 4},
          {"2026-03-01 00:00 UTC", midnight}, {"2026-02-30", -1}, {"2026-03-29 02:30", -1},
          {"01/03/2026", -1}, {"2026-03-01 25:00", -1}, {"9999-01-01", -1}, {"@1x", -1},
          {"ago", -1}, {"", -1});
    int64_t before = clock_now_ns();
    int64_t time;
    assert_int_equal(units_parse_time("2h ago", &time, NULL), 0);
    assert_in_range(time + 2 * HOUR_NS, before, clock_now_ns());
    assert_string_equal(units_time(midnight + SECOND_NS - 1).text, "2026-03-01T00:00:00Z");
}

static void sizes_and_durations_are_shown_briefly(void **state)
{
    (void)state;
    assert_string_equal(units_size(1023).text, "1023 B");
    assert_string_equal(units_size(1536).text, "1.5 KiB");
    assert_string_equal(units_size(MIB - 1).text, "1.0 MiB");
    assert_string_equal(units_size(UINT64_MAX).text, "16.0 EiB");
    assert_string_equal(units_duration(-5).text, "0s");
    assert_string_equal(units_duration(90 * MINUTE_NS + SECOND_NS).text, "1h30m");
    assert_string_equal(units_duration(30 * DAY_NS).text, "30d");
}

static void a_refused_setting_keeps_its_value(void **state)
{
    (void)state;
    AUTO(settings_free) struct settings *settings = settings_new();
    struct error error;
    assert_int_equal(settings_set(settings, "backup.bandwidth", "2MB/s", NULL), 0);
    assert_int_equal(settings_set(settings, "backup.bandwidth", "fast", &error), -EINVAL);
    assert_non_null(strstr(error.message, "backup.bandwidth: 'fast'"));
    assert_int_equal(settings_integer(settings, "backup.bandwidth"), 2000000);
    assert_true(settings_is(settings, "backup.bandwidth", "2MB/s"));
    assert_int_equal(settings_set(settings, "backup.bandwidth", "off", NULL), 0);
    assert_int_equal(settings_integer(settings, "backup.bandwidth"), 0);

    assert_int_equal(settings_check("backup.interval", "0", NULL), -EINVAL);
    assert_int_equal(settings_check("location", "two\nlines", NULL), -EINVAL);
    assert_int_equal(settings_check("event.program", "relative", NULL), -EINVAL);
    assert_int_equal(settings_check("repair.mode", "laz", NULL), -EINVAL);
}

static void a_mistyped_setting_gets_the_nearest_name(void **state)
{
    (void)state;
    struct error error;
    assert_int_equal(settings_known("scatter_witdh", &error), -ENOENT);
    assert_non_null(strstr(error.message, "'scatter-width'?"));
    assert_int_equal(settings_known("interval", &error), -ENOENT);
    assert_non_null(strstr(error.message, "'backup.interval'?"));
    assert_int_equal(settings_known("xylophone", &error), -ENOENT);
    assert_null(strstr(error.message, "did you mean"));
}

static void check_text(char *made, const char *expected)
{
    assert_string_equal(made, expected);
    free(made);
}

static void stray_bytes_are_escaped_and_characters_are_kept(void **state)
{
    (void)state;
    check_text(text_valid("caf\xc3\xa9\n\xff"), "caf\xc3\xa9\n\\xff");
    check_text(text_valid("\xc0\x80\xed\xa0\x80\xe2\x82"), "\\xc0\\x80\\xed\\xa0\\x80\\xe2\\x82");
    check_text(text_printable("\033[2J\xc2\x9b"), "\\x1b[2J\\xc2\\x9b");
    check_text(text_shell_word("/mnt/disk-1"), "/mnt/disk-1");
    check_text(text_shell_word("a $(b)"), "'a $(b)'");
    check_text(text_shell_word("it's"), "$'it\\x27s'");
}

static void any_name_is_valid_json_and_survives_packing(void **state)
{
    (void)state;
    uint64_t seed = 1;
    for (int round = 0; round < 5000; round++) {
        char name[6] = "";
        for (size_t i = 0; i + 1 < sizeof name; i++)
            name[i] = (char)(1 + random_below(&seed, 255));
        AUTO(json_decref) json_t *shown = text_json(name);
        AUTO(json_decref) json_t *packed = text_pack(name);
        assert_true(json_is_string(shown));
        check_text(text_unpack(packed), name);
    }
}

static void paths_nest_by_whole_names(void **state)
{
    (void)state;
    assert_true(path_within("/a/b", "/a") && path_within("/a", "/a") && path_within("/a", "/"));
    assert_false(path_within("/ab", "/a") || path_within("/a", "/a/b") || path_within("/a", ""));
    check_text(path_absolute("/proc/../no-such/folder/"), "/no-such/folder");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rates_are_in_bytes_or_bits_and_never_guessed),
        cmocka_unit_test(sizes_are_decimal_or_binary_as_written),
        cmocka_unit_test(durations_need_a_unit_and_add_up),
        cmocka_unit_test(shares_and_counts_keep_to_their_range),
        cmocka_unit_test(times_are_local_unless_they_name_a_zone),
        cmocka_unit_test(sizes_and_durations_are_shown_briefly),
        cmocka_unit_test(a_refused_setting_keeps_its_value),
        cmocka_unit_test(a_mistyped_setting_gets_the_nearest_name),
        cmocka_unit_test(stray_bytes_are_escaped_and_characters_are_kept),
        cmocka_unit_test(any_name_is_valid_json_and_survives_packing),
        cmocka_unit_test(paths_nest_by_whole_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
