/* Schemes, reading evidence from CSV, and the curves made of it. */
#include <errno.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#include "backend/base/bytes.h"
#include "backend/model/live/curve.h"
#include "backend/model/live/evidence_csv.h"
#include "backend/model/live/scheme.h"
#include "backend/model/simulators/deployment.h"

#define HEADER "model,age_year,drive_days,failures\n"
#define DAILY_HEADER "date,serial_number,model,capacity_bytes,failure,smart_9_raw\n"

/* A byte at a time, so that every character and line end is cut in two. */
static int read_bytes(const void *text, size_t length, struct evidence *evidence,
                      struct error *error)
{
    AUTO(evidence_csv_free) struct evidence_csv *reader = evidence_csv_new();

    for (size_t i = 0; i < length; i++)
        TRY(evidence_csv_feed(reader, (const char *)text + i, 1, error));
    TRY(evidence_csv_feed(reader, NULL, 0, error));
    return evidence_csv_finish(reader, evidence, error);
}

static struct evidence read_text(const char *text)
{
    struct evidence evidence = {0};
    struct error error;

    if (read_bytes(text, strlen(text), &evidence, &error) < 0)
        fail_msg("%s", error.message);
    return evidence;
}

static void assert_span(struct evidence_span span, struct evidence_span wanted)
{
    assert_true(span.age_days == wanted.age_days && span.days == wanted.days);
    assert_true(span.disk_days == wanted.disk_days && span.failures == wanted.failures);
}

static void assert_is_the_sample(const struct evidence *evidence)
{
    assert_int_equal(evidence->model_count, 1);
    assert_string_equal(evidence->models[0].name, "Acme 4");
    assert_int_equal(evidence->models[0].span_count, 2);
    assert_span(evidence->models[0].spans[0], (struct evidence_span){0, 365.25, 1234567, 1002});
    assert_span(evidence->models[0].spans[1], (struct evidence_span){365.25, 365.25, 45000, 3});
}

static void schemes_are_parsed_or_refused(void **state)
{
    const char *const bad[] = {"",     "6",   "6+",  "+3",    "6-3",
                               "6+3x", "0+3", "6+0", "253+3", "4294967302+3"};
    struct scheme scheme;

    (void)state;
    assert_int_equal(scheme_parse(" 252 + 3 ", &scheme, NULL), 0);
    assert_string_equal(scheme_text(scheme).text, "252+3");
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(scheme_parse(bad[i], &scheme, NULL), -EINVAL);
}

static void a_summary_reads_the_same_however_it_was_saved(void **state)
{
    const char *const forms[] = {
        HEADER "Acme 4,0,1234567,1002\nAcme 4,1,45000,3",
        "\xef\xbb\xbf" HEADER "Acme 4,1,45000,3\r\n\r\n,,,\r\nACME \xc2\xa0"
        "4.,0,1234567,1002\r\n",
        "model,age_year,drive_days,failures\rAcme 4,0,1234567,1002\rAcme 4,1,45000.0,3\r",
        "sep=;\n\"Our 3.5\" disks;;\n\nFailures;Drive Days;Note;Age (years);MODEL\n"
        "1.002;1.234.567;\"two\nlines; \"\"x\"\"\";0;Acme 4\n3;45 000;;1,0; Acme 4\xc2\xa0\n",
        HEADER "\"Acme 4\",0,\"1,234,567\",\"1,002\"\nAcme 4,1,4.5E+04,3,\nTotal,,1279567,1005\n",
        "model\tage_year\tdrive_days\tfailures\nAcme 4\t0\t1'234'567\t1002\nAcme 4\t1\t45,000\t3\n",
        HEADER "Acme 4,0,1234000,1000\n" HEADER "Acme 4,0,567,2\nAcme 4,1,45000,3\n",
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        AUTO_EVIDENCE struct evidence evidence = read_text(forms[i]);
        assert_is_the_sample(&evidence);
    }
}

static void utf16_reads_in_either_order_with_or_without_a_mark(void **state)
{
    const char *text = HEADER "Acme 4,0,1234567,1002\r\nAcme 4,1,45000,3\r\n";

    (void)state;
    for (int form = 0; form < 4; form++) {
        AUTO_BUFFER struct buffer wide = {0};
        AUTO_EVIDENCE struct evidence evidence = {0};
        bool big = form & 1;

        if (form & 2)
            buffer_put(&wide, big ? "\xfe\xff" : "\xff\xfe", 2);
        for (const char *at = text; *at; at++)
            buffer_put(&wide, (char[]){big ? 0 : *at, big ? *at : 0}, 2);
        assert_int_equal(read_bytes(wide.data, wide.length, &evidence, NULL), 0);
        assert_is_the_sample(&evidence);
        assert_int_equal(read_bytes(wide.data, wide.length - 1, &evidence, NULL), -EILSEQ);
    }
}

static void a_bad_file_is_refused_with_the_line_and_the_cause(void **state)
{
    const char *const cases[][2] = {
        {"", "there is no header"},
        {HEADER, "no rows below the header"},
        {"model,age_year,failures\nA,0,1\n", "no column named drive_days"},
        {"model,age_year,drive_days,failures,Failures\n", "line 1: there are two columns"},
        {HEADER "\r\nA,0,many,1\n", "line 3: drive_days: 'many' is not a number"},
        {HEADER "A,0,0x10,1\n", "line 2: drive_days: '0x10' is not"},
        {HEADER "A,0,100,-1\n", "line 2: failures: '-1' is not"},
        {HEADER "A,0,100,1.5\n", "line 2: failures: '1.5' is not a whole"},
        {HEADER "A,0,100\n", "line 2: failures: it is empty"},
        {HEADER "A,0,12.904,1\n", "line 2: drive_days: '12.904' may be thousands"},
        {HEADER "A,0,12,904,1\n", "line 2: there are 5 cells"},
        {HEADER "A,0,10,11\n", "line 2: 11 failures in 10 drive days"},
        {HEADER "A,2021,10,1\n", "line 2: an age of"},
        {HEADER ",0,10,1\n", "line 2: the model is empty"},
        {HEADER "Caf\xe9,0,10,1\n", "line 2: the model is not in UTF-8"},
        {HEADER "A,0,10,1\n\"A,1,10,1\nA,2,10,1\n", "line 3: a quote is never closed"},
        {DAILY_HEADER "d,s,A,1,2,24\n", "line 2: failure: '2' is neither"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_EVIDENCE struct evidence evidence = {0};
        struct error error;
        assert_true(read_bytes(cases[i][0], strlen(cases[i][0]), &evidence, &error) < 0);
        if (!strstr(error.message, cases[i][1]))
            fail_msg("wanted \"%s\" in \"%s\"", cases[i][1], error.message);
        assert_int_equal(evidence.model_count, 0);
    }
}

static void ages_in_days_reach_to_the_next_row(void **state)
{
    AUTO_EVIDENCE struct evidence evidence =
        read_text("model,age_days,drive_days,failures\nA,90,20,0\nA,0,10,1\n");

    (void)state;
    assert_span(evidence.models[0].spans[0], (struct evidence_span){0, 90, 10, 1});
    assert_span(evidence.models[0].spans[1], (struct evidence_span){90, 90, 20, 0});
}

static void a_daily_failure_counts_even_on_a_day_without_hours(void **state)
{
    AUTO_EVIDENCE struct evidence evidence = read_text(DAILY_HEADER "d1,young,A,1,0,24\n"
                                                                    "d1,other,A,1,0,48\n"
                                                                    "d1,old,A,1,0,2400\n"
                                                                    "d2,young,A,1,1,48\n"
                                                                    "d2,old,A,-1,1,\n"
                                                                    "d2,mute,A,-1,1,\n");

    (void)state;
    assert_int_equal(evidence.models[0].span_count, 2);
    assert_span(evidence.models[0].spans[0], (struct evidence_span){0, 30, 4, 2});
    assert_span(evidence.models[0].spans[1], (struct evidence_span){90, 30, 2, 1});
}

static void a_disk_takes_the_curve_of_its_model_or_else_of_its_maker(void **state)
{
    AUTO_EVIDENCE struct evidence evidence =
        read_text(HEADER "Seagate,0,1,0\nST4000DM000,0,1,0\nWDC,0,1,0\nST40,0,1,0\n");

    (void)state;
    assert_string_equal(evidence_match(&evidence, "ST4000DM000-1F21", true)->name, "ST4000DM000");
    assert_string_equal(evidence_match(&evidence, "ST4000NM0043", true)->name, "Seagate");
    assert_string_equal(evidence_match(&evidence, "wdc WD140EDFZ", true)->name, "WDC");
    assert_null(evidence_match(&evidence, "WDC WDS100T2B0A", false));
    assert_null(evidence_match(&evidence, "STEC 1", true));
    assert_null(evidence_match(&evidence, "", true));
}

static void a_curve_says_nothing_where_the_evidence_is_thin(void **state)
{
    AUTO(curve_free) struct curve *curve = curve_new();

    (void)state;
    curve_add(curve, (struct evidence_span){0, 365, 12 * 365, 0});
    curve_add(curve, (struct evidence_span){365, 365, 12 * 365, 0});
    assert_false(curve_at(curve, 100).known);

    curve_add(curve, (struct evidence_span){0, 365, 3652500, 200});
    struct curve_point point = curve_at(curve, 100);
    assert_true(point.known && fabs(point.rate - 0.02) < 1e-4);
    assert_true(point.lower < point.rate && point.rate < point.upper && point.upper < 0.03);
    /* A dozen older disks do not stretch what 10,000 young ones have shown. */
    assert_false(curve_at(curve, 500).known);
    assert_false(curve_at(curve, -1).known);
    assert_false(curve_at(curve, 1e9).known);
}

static void no_failures_still_leave_an_upper_bound(void **state)
{
    AUTO(curve_free) struct curve *curve = curve_new();

    (void)state;
    curve_add(curve, (struct evidence_span){0, 5, 365250, 0});
    /* The exact bound for no event in 1,000 years is -ln(0.025) / 1000. */
    assert_true(fabs(curve_at(curve, 0).upper - 0.003689) < 0.00005);
}

static void the_bounds_hold_the_true_rate_19_times_in_20(void **state)
{
    uint64_t random = 1;
    int inside = 0;

    (void)state;
    for (int trial = 0; trial < 400; trial++) {
        AUTO(curve_free) struct curve *curve = curve_new();
        for (int day = 0; day < 200; day++)
            curve_add(curve, (struct evidence_span){day, 1, 5000,
                                                    deployment_failures(5000, 0.04, &random)});
        struct curve_point point = curve_at(curve, 199);
        inside += point.lower <= 0.04 && 0.04 <= point.upper;
    }
    assert_in_range(inside, 372, 396);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(schemes_are_parsed_or_refused),
        cmocka_unit_test(a_summary_reads_the_same_however_it_was_saved),
        cmocka_unit_test(utf16_reads_in_either_order_with_or_without_a_mark),
        cmocka_unit_test(a_bad_file_is_refused_with_the_line_and_the_cause),
        cmocka_unit_test(ages_in_days_reach_to_the_next_row),
        cmocka_unit_test(a_daily_failure_counts_even_on_a_day_without_hours),
        cmocka_unit_test(a_disk_takes_the_curve_of_its_model_or_else_of_its_maker),
        cmocka_unit_test(a_curve_says_nothing_where_the_evidence_is_thin),
        cmocka_unit_test(no_failures_still_leave_an_upper_bound),
        cmocka_unit_test(the_bounds_hold_the_true_rate_19_times_in_20),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
