/* From uses to classes, with a clock that the test moves. */
#include "backend/base/clock.h"
#include "backend/upkeep/classes/classes.h"
#include "backend/upkeep/upkeep.h"
#include "tests/unit/volume_rig.h"

#define FILES 20

static _Atomic int64_t ahead_ns;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int64_t __real_clock_now_ns(void);
int64_t __wrap_clock_now_ns(void);

int64_t __wrap_clock_now_ns(void)
{
    return __real_clock_now_ns() + ahead_ns;
}
/* NOLINTEND(bugprone-reserved-identifier) */

struct scene {
    struct rig *rig;
    struct upkeep *upkeep;
    uint64_t files[FILES];
};

static struct scene scene_on(struct rig *rig)
{
    struct scene scene = {.rig = rig};
    OK(upkeep_start(rig->volume, &scene.upkeep, NULL));
    for (size_t i = 0; i < FILES; i++)
        scene.files[i] = rig_file(rig, (char[]){(char)('a' + i), 0}, i, 100);
    return scene;
}

static void visit(struct scene *scene, size_t file, int times)
{
    while (times-- > 0)
        volume_visit(scene->rig->volume, scene->files[file]);
}

static void end_period(struct scene *scene)
{
    ahead_ns += DAY_NS;
    OK(upkeep_run(scene->upkeep, NULL, &(struct upkeep_tally){0}, NULL));
}

static json_t *facts_of(struct scene *scene, size_t file)
{
    json_t *facts = json_object();
    OK(classes_describe(upkeep_heat(scene->upkeep), scene->files[file], false, facts, NULL));
    return facts;
}

/* `expected` has the first letter of each file's class. */
static void expect_classes(struct scene *scene, const char *expected)
{
    char found[FILES + 1] = {0};
    for (size_t i = 0; i < FILES; i++) {
        json_t *facts = facts_of(scene, i);
        found[i] = json_string_value(json_object_get(facts, "class"))[0];
        json_decref(facts);
    }
    assert_string_equal(found, expected);
}

static double number_of(struct scene *scene, size_t file, const char *key)
{
    json_t *facts = facts_of(scene, file);
    const json_t *value = json_object_get(facts, key);
    double number = json_is_boolean(value) ? json_is_true(value) : json_number_value(value);
    json_decref(facts);
    return number;
}

static void the_top_quarter_is_hot_the_next_warm_and_new_files_are_never_cold(void **state)
{
    struct scene scene = scene_on(*state);
    expect_classes(&scene, "wwwwwwwwwwwwwwwwwwww");
    for (size_t i = 0; i < FILES; i++)
        visit(&scene, i, 100 - (int)i);
    end_period(&scene);
    expect_classes(&scene, "hhhhhwwwwwwwwwwwwwww");
    end_period(&scene);
    expect_classes(&scene, "hhhhhwwwwwcccccccccc");
    OK(volume_set_setting(scene.rig->volume, "heat.hot", "10%", NULL));
    end_period(&scene);
    expect_classes(&scene, "hhwwwwwccccccccccccc");
    OK(volume_set_setting(scene.rig->volume, "heat.warm", "50%", NULL));
    end_period(&scene);
    expect_classes(&scene, "hhwwwwwwwwwwcccccccc");
    upkeep_stop(scene.upkeep);
}

static void popularity_decays_survives_a_restart_and_in_the_end_is_forgotten(void **state)
{
    struct scene scene = scene_on(*state);
    visit(&scene, 0, 8);
    end_period(&scene);
    assert_float_equal(number_of(&scene, 0, "popularity"), 8, 1e-6);
    visit(&scene, 0, 3);
    upkeep_stop(scene.upkeep);
    rig_reopen(scene.rig);
    OK(upkeep_start(scene.rig->volume, &scene.upkeep, NULL));
    end_period(&scene);
    assert_float_equal(number_of(&scene, 0, "popularity"), 8 * 0.5 + 3, 1e-6);
    expect_classes(&scene, "hccccccccccccccccccc");
    for (int period = 0; period < 10; period++)
        end_period(&scene);
    expect_classes(&scene, "cccccccccccccccccccc");
    upkeep_stop(scene.upkeep);
}

static void a_file_keeps_its_class_until_another_beats_it_by_the_margin(void **state)
{
    struct scene scene = scene_on(*state);
    OK(volume_set_setting(scene.rig->volume, "heat.hot", "5%", NULL));
    OK(volume_set_setting(scene.rig->volume, "heat.decay", "0", NULL));
    const int rival_visits[] = {90, 115, 125};
    const char *const expected[] = {"hwwwwwwwwwwwwwwwwwww", "hwcccccccccccccccccc",
                                    "whcccccccccccccccccc"};
    for (size_t round = 0; round < 3; round++) {
        visit(&scene, 0, 100);
        visit(&scene, 1, rival_visits[round]);
        end_period(&scene);
        expect_classes(&scene, expected[round]);
    }
    OK(volume_set_setting(scene.rig->volume, "heat.margin", "5%", NULL));
    visit(&scene, 0, 110);
    visit(&scene, 1, 100);
    end_period(&scene);
    expect_classes(&scene, "hwcccccccccccccccccc");
    upkeep_stop(scene.upkeep);
}

static int count_changes(void *context, struct sql *sql)
{
    *(uint64_t *)context = sql_changes(sql);
    return 0;
}

static void rates_make_a_file_intensive_and_counting_them_writes_nothing(void **state)
{
    struct scene scene = scene_on(*state);
    struct volume *volume = scene.rig->volume;
    end_period(&scene);
    uint8_t byte = 0;
    for (int i = 0; i < 101; i++)
        rig_write(scene.rig, scene.files[1], 0, &byte, 1);
    OK(volume_commit(volume, NULL));
    uint64_t before;
    uint64_t after;
    OK(volume_with_sql(volume, VOLUME_READS, count_changes, &before));
    for (int i = 0; i < 201; i++)
        assert_int_equal(volume_read(volume, scene.files[i % 2 ? 2 : 0], 0, &byte, 1), 1);
    OK(volume_commit(volume, NULL));
    OK(volume_with_sql(volume, VOLUME_READS, count_changes, &after));
    assert_int_equal(after, before);
    end_period(&scene);
    for (size_t file = 0; file < 3; file++) {
        assert_int_equal(number_of(&scene, file, "read_intensive"), file == 0);
        assert_int_equal(number_of(&scene, file, "write_intensive"), file == 1);
    }
    expect_classes(&scene, "hhhccccccccccccccccc");
    end_period(&scene);
    assert_int_equal(number_of(&scene, 1, "write_intensive"), 0);
    upkeep_stop(scene.upkeep);
}

static void the_rates_that_count_as_intensive_can_be_set(void **state)
{
    struct scene scene = scene_on(*state);
    OK(volume_set_setting(scene.rig->volume, "heat.read-intensive", "2", NULL));
    OK(volume_set_setting(scene.rig->volume, "heat.write-intensive", "4", NULL));
    end_period(&scene);
    uint8_t byte = 0;
    for (size_t file = 0; file < 6; file++) {
        for (size_t use = 0; use < file; use++) {
            rig_write(scene.rig, scene.files[file], 0, &byte, 1);
            assert_int_equal(volume_read(scene.rig->volume, scene.files[file], 0, &byte, 1), 1);
        }
    }
    end_period(&scene);
    for (size_t file = 0; file < 6; file++) {
        assert_int_equal(number_of(&scene, file, "read_intensive"), file > 2);
        assert_int_equal(number_of(&scene, file, "write_intensive"), file > 4);
    }
    upkeep_stop(scene.upkeep);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(the_top_quarter_is_hot_the_next_warm_and_new_files_are_never_cold),
        RIG_TEST(popularity_decays_survives_a_restart_and_in_the_end_is_forgotten),
        RIG_TEST(a_file_keeps_its_class_until_another_beats_it_by_the_margin),
        RIG_TEST(rates_make_a_file_intensive_and_counting_them_writes_nothing),
        RIG_TEST(the_rates_that_count_as_intensive_can_be_set),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
