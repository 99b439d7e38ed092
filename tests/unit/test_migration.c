/* Regrouping data shards where they lie. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "backend/base/random.h"
#include "backend/upkeep/adaptive/migration.h"

#define DISKS 12
#define SEGMENTS 202

/* Regroups all into 8+3, and returns how many stripes are short. */
static size_t regroup(struct migration *all)
{
    AUTO(free) struct disk_info *disks = NEW_ARRAY(struct disk_info, DISKS);
    struct grouping grouping = {.disk_list = {disks, DISKS, DISKS}, .layout = STRIPE_BLOCK};
    struct redundancy_group group = {.scheme = {8, 3}, .disk_count = DISKS};
    size_t short_stripes = 0;

    for (uint32_t i = 0; i < DISKS; i++)
        disks[i].id = group.disks[i] = i + 1;
    for (size_t first = 0; first < SEGMENTS;) {
        struct migration *picked[STRIPE_SHARDS_MAX];
        size_t on_disk[DISKS] = {0};
        size_t count = migrations_pick(&grouping, &all[first], &(struct migrations){all, SEGMENTS},
                                       &group, picked);

        assert_in_range(count, 1, 8);
        short_stripes += count < 8;
        for (size_t i = 0; i < count; i++) {
            assert_int_equal(++on_disk[picked[i]->disk - 1], 1);
            picked[i]->done = true;
        }
        while (first < SEGMENTS && all[first].done)
            first++;
    }
    return short_stripes;
}

static void deal(struct migration *all, uint64_t seed)
{
    for (size_t i = 0; i < SEGMENTS; i++) {
        size_t other = random_below(&seed, i + 1);
        all[i] = all[other];
        all[other] = (struct migration){.segment = i + 1, .disk = i % DISKS + 1};
    }
}

static void evenly_spread_segments_leave_one_short_stripe_in_any_order(void **state)
{
    struct migration all[SEGMENTS] = {0};

    (void)state;
    for (uint64_t seed = 1; seed <= 100; seed++) {
        deal(all, seed);
        assert_int_equal(regroup(all), 1);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(evenly_spread_segments_leave_one_short_stripe_in_any_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
