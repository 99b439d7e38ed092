/* Copies and erasure codes: reading, healing and moving (invariants 1, 3, 4 and 9). */
#include <errno.h>
#include <string.h>

#include "backend/pool/io/block.h"
#include "backend/pool/io/names.h"
#include "tests/unit/shelf.h"

static void settle(struct shelf *shelf)
{
    pool_seal(shelf->pool, POOL_STREAM_NEW);
    shelf_commit(shelf);
    shelf_commit(shelf);
}

static struct stripe_info nth_stripe(struct shelf *shelf, size_t index)
{
    size_t count;
    AUTO(free) uint64_t *ids = pool_stripe_ids(shelf->pool, &count);
    struct stripe_info info;
    assert_true(index < count);
    assert_int_equal(pool_stripe_info(shelf->pool, ids[index], &info), 0);
    return info;
}

static void rot_shard(struct shelf *shelf, const struct stripe_info *stripe, size_t shard,
                      uint64_t block)
{
    shelf_rot(shelf, stripe->shards[shard].disk - 1, file_name_of(stripe->shards[shard].file).text,
              block * BLOCK_BYTES + 100);
}

static struct scrub_result scrub(struct shelf *shelf, uint64_t stripe, bool heal)
{
    struct scrub_result result;
    assert_int_equal(pool_scrub(shelf->pool, stripe, heal, NULL, &result), 0);
    return result;
}

static void bytes_read_back_before_and_after_a_commit_and_a_reopening(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(3);
    const size_t lengths[] = {1, 4000, 4088, 4089, 70000, 3 * MIB + 5, 24, 4027};
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        shelf_put(shelf, i, lengths[i]);
        assert_int_equal(shelf_check(shelf, i), 0);
        if (i % 2)
            shelf_commit(shelf);
    }
    shelf_put(shelf, 99, 5000);
    shelf_abandon(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    for (size_t i = 0; i < COUNT_OF(lengths); i++)
        assert_int_equal(shelf_check(shelf, i), 0);
    assert_int_equal(shelf_check(shelf, 99), -ENOENT);
}

static void copies_damaged_in_different_blocks_heal_each_other(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    shelf_put(shelf, 1, 100000);
    settle(shelf);
    struct stripe_info stripe = nth_stripe(shelf, 0);
    rot_shard(shelf, &stripe, 0, 3);
    rot_shard(shelf, &stripe, 1, 7);
    assert_int_equal(scrub(shelf, stripe.id, false).bad_blocks, 2);
    assert_int_equal(shelf_check(shelf, 1), 0);
    assert_int_equal(scrub(shelf, stripe.id, false).bad_blocks, 0);

    rot_shard(shelf, &stripe, 0, 5);
    rot_shard(shelf, &stripe, 1, 5);
    shelf_close(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), -EIO);
    assert_int_equal(scrub(shelf, stripe.id, true).lost_codewords, 1);
}

static void a_copy_lost_before_its_sync_is_replaced_before_the_commit_returns(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(3);
    shelf_put(shelf, 1, 1000);
    shelf_commit(shelf);
    struct stripe_info stripe = nth_stripe(shelf, 0);
    shelf_shell(shelf, "rm -r %u/tierfs", stripe.shards[0].disk - 1);
    shelf_put(shelf, 2, 1000);
    shelf_commit(shelf);
    shelf_abandon(shelf);
    shelf_hide(shelf, stripe.shards[1].disk - 1, true);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 2), 0);
}

static void what_is_written_once_copies_is_raised_has_two(void **state)
{
    (void)state;
    for (size_t lost = 0; lost < 2; lost++) {
        AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
        assert_int_equal(meta_set_setting(shelf->meta, "copies", "1", NULL), 0);
        shelf_put(shelf, 1, 1000);
        shelf_commit(shelf);
        assert_int_equal(meta_set_setting(shelf->meta, "copies", "2", NULL), 0);
        shelf_put(shelf, 2, 1000);
        shelf_commit(shelf);
        shelf_abandon(shelf);
        shelf_hide(shelf, lost, true);
        assert_int_equal(shelf_open(shelf, NULL), 0);
        assert_int_equal(shelf_check(shelf, 2), 0);
    }
}

static void files_are_deleted_only_after_the_commit_that_frees_them(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    shelf_put(shelf, 1, MIB);
    settle(shelf);
    shelf_delete(shelf, 1);
    shelf_prepare(shelf);
    shelf_abandon(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
    shelf_delete(shelf, 1);
    shelf_commit(shelf);
    shelf_close(shelf);
    shelf_shell(shelf, "test -z \"$(find . -path '*/segments/*' -type f)\"");
}

/* Encodes everything as k + (n - k) on the first n disks. The segments differ in length. */
static struct shelf *encoded_shelf(enum stripe_layout layout, uint32_t k, uint32_t n)
{
    struct shelf *shelf = shelf_new(n + 1);
    for (uint32_t i = 0; i < (layout == STRIPE_FLOW ? 1 : k); i++) {
        shelf_put(shelf, i, 180000 - 40000 * i);
        settle(shelf);
    }
    size_t count;
    AUTO(free) uint64_t *segments = pool_segment_ids(shelf->pool, &count);
    const uint32_t disks[] = {1, 2, 3, 4, 5, 6};
    struct encoding encoding = {layout, k, n, segments, disks};
    assert_int_equal(pool_encode(shelf->pool, &encoding, NULL, &shelf->error), 0);
    shelf_close(shelf);
    return shelf;
}

static void any_k_shards_suffice(enum stripe_layout layout)
{
    AUTO(shelf_free) struct shelf *shelf = encoded_shelf(layout, 3, 5);
    for (unsigned lost = 0; lost < 1 << 5; lost++) {
        if (__builtin_popcount(lost) < 2 || __builtin_popcount(lost) > 3)
            continue;
        for (size_t disk = 0; disk < 5; disk++)
            if (lost >> disk & 1)
                shelf_shell(shelf, "mv %zu/tierfs/segments %zu/", disk, disk);
        assert_int_equal(shelf_open(shelf, NULL), 0);
        for (uint64_t name = 0; name < (layout == STRIPE_FLOW ? 1 : 3); name++) {
            bool own_shard_left = layout == STRIPE_BLOCK && !(lost >> name & 1);
            bool readable = __builtin_popcount(lost) == 2 || own_shard_left;
            assert_int_equal(shelf_check(shelf, name), readable ? 0 : -EIO);
        }
        shelf_abandon(shelf);
        shelf_shell(shelf, "for d in */segments; do mv $d ${d%%/*}/tierfs/; done");
    }
}

static void any_k_shards_suffice_in_the_block_layout(void **state)
{
    (void)state;
    any_k_shards_suffice(STRIPE_BLOCK);
}

static void any_k_shards_suffice_in_the_flow_layout(void **state)
{
    (void)state;
    any_k_shards_suffice(STRIPE_FLOW);
}

static void a_lost_shard_is_rebuilt_bit_for_bit_on_another_disk(void **state)
{
    (void)state;
    for (int layout = STRIPE_BLOCK; layout <= STRIPE_FLOW; layout++) {
        for (uint32_t shard = 2; shard <= 3; shard++) {
            AUTO(shelf_free) struct shelf *shelf = encoded_shelf(layout, 3, 5);
            shelf_hide(shelf, shard, true);
            assert_int_equal(shelf_open(shelf, NULL), 0);
            struct stripe_info stripe = nth_stripe(shelf, 0);
            rot_shard(shelf, &stripe, 0, 1);
            uint32_t disks[5] = {0};
            disks[shard] = 6;
            assert_int_equal(pool_move(shelf->pool, stripe.id, disks, NULL, &shelf->error), 0);
            assert_int_equal(nth_stripe(shelf, 0).available, 5);
            assert_int_equal(scrub(shelf, stripe.id, false).bad_blocks, 0);
            struct file_name name = file_name_of(stripe.shards[shard].file);
            shelf_shell(shelf, "cmp %u.away/%s 5/tierfs/%s", shard, name.text, name.text);
        }
    }
}

static void a_segment_returns_to_copies_without_harming_the_rest_of_its_stripe(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = encoded_shelf(STRIPE_BLOCK, 3, 5);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    struct stripe_info stripe = nth_stripe(shelf, 0);
    struct encoding copies = {STRIPE_BLOCK, 1, 2, &stripe.segments[0], (uint32_t[]){1, 6}};
    assert_int_equal(pool_encode(shelf->pool, &copies, NULL, &shelf->error), 0);
    shelf_commit(shelf);
    assert_int_equal(shelf_check(shelf, 0), 0);
    /* The first data shard is still needed for the parity, though its segment is gone. */
    shelf_delete(shelf, 0);
    shelf_commit(shelf);
    shelf_close(shelf);
    shelf_hide(shelf, 1, true);
    shelf_hide(shelf, 2, true);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
    assert_int_equal(shelf_check(shelf, 2), 0);
}

/* Rots the new copy between its write and its proof. */
static int rot_new_copy(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    struct shelf *shelf = context;
    (void)read_bytes;
    if (written_bytes)
        shelf_shell(shelf,
                    "f=$(echo 2/tierfs/segments/*/*); until grep -qa TIERFSSG $f; do :; done;"
                    "printf rot | dd of=$f bs=1 seek=9 conv=notrunc status=none");
    return 0;
}

static void a_move_whose_new_copy_reads_back_wrong_changes_nothing(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(3);
    shelf_put(shelf, 1, 1000);
    settle(shelf);
    struct stripe_info stripe = nth_stripe(shelf, 0);
    uint32_t spare = 6 - stripe.shards[0].disk - stripe.shards[1].disk;
    if (spare != 3) {
        uint32_t disks[2] = {0};
        disks[stripe.shards[1].disk == 3] = spare;
        assert_int_equal(pool_move(shelf->pool, stripe.id, disks, NULL, &shelf->error), 0);
        shelf_close(shelf);
        assert_int_equal(shelf_open(shelf, NULL), 0);
    }
    struct throttle_hook pace = {rot_new_copy, shelf};
    assert_int_equal(pool_move(shelf->pool, stripe.id, (uint32_t[]){3, 0}, &pace, &shelf->error),
                     -ENODEV);
    assert_non_null(strstr(shelf->error.message, "did not give back"));
    assert_int_not_equal(nth_stripe(shelf, 0).shards[0].disk, 3);
    shelf_close(shelf);
    shelf_shell(shelf, "test -z \"$(find 2/tierfs/segments -type f)\"");
}

static int fail_sixth_disk(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    (void)read_bytes;
    (void)written_bytes;
    return pool_set_traits(context, 6, &(struct disk_traits){.role = DISK_FAILED}, NULL);
}

static void no_shard_goes_to_a_disk_that_is_declared_failed_on_the_way(void **state)
{
    (void)state;
    for (int encodes = 0; encodes <= 1; encodes++) {
        AUTO(shelf_free) struct shelf *shelf = encoded_shelf(STRIPE_FLOW, 3, 5);
        assert_int_equal(shelf_open(shelf, NULL), 0);
        struct stripe_info stripe = nth_stripe(shelf, 0);
        struct throttle_hook pace = {fail_sixth_disk, shelf->pool};
        const uint32_t disks[] = {6, 2, 3, 4, 5};
        struct encoding encoding = {STRIPE_FLOW, 3, 5, stripe.segments, disks};
        assert_int_equal(encodes ? pool_encode(shelf->pool, &encoding, &pace, NULL)
                                 : pool_move(shelf->pool, stripe.id, disks, &pace, NULL),
                         -ENODEV);
        assert_int_equal(nth_stripe(shelf, 0).available, 5);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bytes_read_back_before_and_after_a_commit_and_a_reopening),
        cmocka_unit_test(copies_damaged_in_different_blocks_heal_each_other),
        cmocka_unit_test(a_copy_lost_before_its_sync_is_replaced_before_the_commit_returns),
        cmocka_unit_test(what_is_written_once_copies_is_raised_has_two),
        cmocka_unit_test(files_are_deleted_only_after_the_commit_that_frees_them),
        cmocka_unit_test(any_k_shards_suffice_in_the_block_layout),
        cmocka_unit_test(any_k_shards_suffice_in_the_flow_layout),
        cmocka_unit_test(a_lost_shard_is_rebuilt_bit_for_bit_on_another_disk),
        cmocka_unit_test(a_segment_returns_to_copies_without_harming_the_rest_of_its_stripe),
        cmocka_unit_test(a_move_whose_new_copy_reads_back_wrong_changes_nothing),
        cmocka_unit_test(no_shard_goes_to_a_disk_that_is_declared_failed_on_the_way),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
