#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "backend/model/live/copyset.h"

static struct copyset_node *equal_nodes(size_t count)
{
    struct copyset_node *nodes = NEW_ARRAY(struct copyset_node, count);
    for (size_t i = 0; i < count; i++)
        nodes[i] = (struct copyset_node){.id = i + 1, .capacity_bytes = 1000 * GIB + i * MIB};
    return nodes;
}

static bool together(const struct copyset_table *table, uint32_t id, uint32_t other)
{
    for (size_t set = 0; set < table->count; set++) {
        size_t found = 0;
        for (size_t i = set * table->width; i < (set + 1) * table->width; i++)
            found += (table->members[i] == id) + (table->members[i] == other);
        if (found == 2)
            return true;
    }
    return false;
}

static size_t scatter(const struct copyset_table *table, uint32_t id, size_t count)
{
    size_t partners = 0;
    for (uint32_t other = 1; other <= count; other++)
        partners += other != id && together(table, id, other);
    return partners;
}

static void every_node_reaches_the_scatter_width_with_few_sets(void **state)
{
    (void)state;
    for (size_t count = 1; count <= 24; count++) {
        AUTO(free) struct copyset_node *nodes = equal_nodes(count);
        for (size_t width = 2; width <= count; width++) {
            for (size_t wanted = 1; wanted <= 7; wanted += 3) {
                AUTO_COPYSETS struct copyset_table table = {.width = width};
                copyset_extend(&table, nodes, count, wanted);
                for (uint32_t id = 1; id <= count; id++)
                    assert_true(scatter(&table, id, count) >= MIN(wanted, count - 1));
                size_t least = howmany(howmany(wanted, width - 1) * count, width);
                assert_true(table.count <= least * 3 / 2 + 1);
                size_t before = table.count;
                copyset_extend(&table, nodes, count, wanted);
                assert_int_equal(table.count, before);
            }
        }
    }
}

static void twelve_disks_make_twelve_pairs(void **state)
{
    (void)state;
    AUTO(free) struct copyset_node *nodes = equal_nodes(12);
    AUTO_COPYSETS struct copyset_table table = {.width = 2};
    copyset_extend(&table, nodes, 12, 2);
    assert_int_equal(table.count, 12);
}

static void the_extreme_widths_work(void **state)
{
    (void)state;
    AUTO(free) struct copyset_node *nodes = equal_nodes(255);
    const size_t cases[][3] = {{1, 255, 255}, {255, 255, 1}, {254, 255, 2}, {3, 2, 0}, {1, 0, 0}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_COPYSETS struct copyset_table table = {.width = cases[i][0]};
        copyset_extend(&table, nodes, cases[i][1], 2);
        assert_int_equal(table.count, cases[i][2]);
    }
}

static void locations_outrank_the_scatter_width(void **state)
{
    (void)state;
    AUTO(free) struct copyset_node *nodes = equal_nodes(4);
    const char *locations[] = {"home/a", "home/a", "home/a", "home/b"};
    for (size_t i = 0; i < 4; i++)
        nodes[i].location = locations[i];
    AUTO_COPYSETS struct copyset_table table = {.width = 2};
    copyset_extend(&table, nodes, 4, 2);
    assert_int_equal(table.count, 3);
    assert_int_equal(scatter(&table, 4, 4), 3);
}

static void a_large_disk_pairs_with_every_small_one(void **state)
{
    (void)state;
    AUTO(free) struct copyset_node *nodes = equal_nodes(7);
    nodes[3].capacity_bytes *= 6;
    AUTO_COPYSETS struct copyset_table table = {.width = 2};
    copyset_extend(&table, nodes, 7, 2);
    assert_int_equal(scatter(&table, 4, 7), 6);
}

static void joining_and_leaving_keep_the_other_sets(void **state)
{
    (void)state;
    AUTO(free) struct copyset_node *nodes = equal_nodes(13);
    AUTO_COPYSETS struct copyset_table table = {.width = 2};
    copyset_extend(&table, nodes, 12, 2);
    AUTO(free) uint32_t *before = memory_copy(table.members, 24 * sizeof *before);
    copyset_extend(&table, nodes, 13, 2);
    assert_int_equal(table.count, 14);
    assert_memory_equal(table.members, before, 24 * sizeof *before);

    copyset_remove_node(&table, 1);
    copyset_extend(&table, nodes + 1, 12, 2);
    assert_int_equal(scatter(&table, 1, 13), 0);
    for (uint32_t id = 2; id <= 13; id++)
        assert_true(scatter(&table, id, 13) >= 2);
    for (size_t i = 0; i < 24; i += 2)
        assert_true(before[i] == 1 || before[i + 1] == 1 ||
                    together(&table, before[i], before[i + 1]));
}

static void a_set_is_completed_from_another_domain_and_inserted_once(void **state)
{
    (void)state;
    AUTO(free) struct copyset_node *nodes = equal_nodes(5);
    for (size_t i = 0; i < 5; i++)
        nodes[i].location = i == 3 ? "rack10" : "rack1";
    AUTO_COPYSETS struct copyset_table table = {.width = 2};
    uint32_t members[] = {2, 0};
    assert_false(copyset_complete(&table, nodes + 1, 1, members, 1));
    assert_true(copyset_complete(&table, nodes, 5, members, 1));
    assert_int_equal(members[1], 4);
    copyset_insert(&table, members);
    copyset_insert(&table, (uint32_t[]){4, 2});
    assert_int_equal(table.count, 1);
}

static void locations_are_compared_by_whole_parts(void **state)
{
    (void)state;
    assert_int_equal(copyset_shared_depth("a/b/c", "a/b/d"), 2);
    assert_int_equal(copyset_shared_depth("a/b", "a/bc"), 1);
    assert_int_equal(copyset_shared_depth("a/b", "/a/b/"), 2);
    assert_int_equal(copyset_shared_depth("x/b", "a/b"), 0);
    assert_int_equal(copyset_shared_depth("", ""), 0);
    assert_int_equal(copyset_shared_depth(NULL, "a"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_node_reaches_the_scatter_width_with_few_sets),
        cmocka_unit_test(twelve_disks_make_twelve_pairs),
        cmocka_unit_test(the_extreme_widths_work),
        cmocka_unit_test(locations_outrank_the_scatter_width),
        cmocka_unit_test(a_large_disk_pairs_with_every_small_one),
        cmocka_unit_test(joining_and_leaving_keep_the_other_sets),
        cmocka_unit_test(a_set_is_completed_from_another_domain_and_inserted_once),
        cmocka_unit_test(locations_are_compared_by_whole_parts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
