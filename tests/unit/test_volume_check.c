/* volume_check(), against tables that were made wrong on purpose. */
#include "tests/unit/volume_rig.h"

#define ROOT VOLUME_ROOT

static int run_script(void *context, struct sql *sql)
{
    return sql_script(sql, context);
}

static void the_check_finds_each_kind_of_fault(void **state)
{
    /* Each is undone by running it again. */
    static const char *const faults[] = {
        "UPDATE inodes SET links = 3 - links WHERE id = 2",
        "UPDATE inodes SET size = 5000 - size WHERE id = 2",
        "UPDATE inodes SET allocated = -allocated",
        "UPDATE inodes SET flags = 3 - flags WHERE id = 2",
        "UPDATE entries SET inode = -inode WHERE type = 32768",
        "UPDATE entries SET parent = 4 - parent WHERE inode = 3",
        "UPDATE extents SET segment = -segment",
        "UPDATE extents SET position = 100000000 - position",
        "UPDATE volume SET next_inode = 5 - next_inode",
    };
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, 5000);
    OK(volume_set_xattr(rig->volume, file, "user.a", "", 0, 0));
    rig_make(rig, ROOT, "folder", S_IFDIR);
    for (size_t i = 0; i < 2 * COUNT_OF(faults); i++) {
        assert_int_equal(rig_problems(rig) > 0, i % 2);
        OK(volume_with_sql(rig->volume, VOLUME_CHANGES, run_script, (void *)faults[i / 2]));
    }
    pool_adjust_live(rig->pool, rig_first_segment(rig, file), 1);
    assert_int_equal(rig_problems(rig), 1);
    rig_close(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(the_check_finds_each_kind_of_fault),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
