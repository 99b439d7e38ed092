#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "backend/pool/slab.h"

#define COUNT 200

static size_t size_of(size_t index)
{
    return 1 + index * 104729 % (3 * MIB);
}

static struct slab *marked(struct slab_stock *stock, size_t index)
{
    struct slab *slab = slab_take(stock, size_of(index));
    assert_int_equal((uintptr_t)slab->data % 4096, 0);
    memset(slab->data, (int)index, size_of(index));
    return slab;
}

static void slabs_never_overlap_and_outlast_a_stock_that_ran_out(void **state)
{
    (void)state;
    struct slab_stock *stock = slab_stock_new();
    struct slab *slabs[COUNT];
    for (size_t i = 0; i < COUNT; i++)
        slabs[i] = marked(stock, i);
    assert_non_null(slabs[10]->stock);
    assert_null(slabs[COUNT - 1]->stock);
    for (size_t i = 0; i < COUNT; i += 3)
        slab_release(slabs[i]);
    for (size_t i = COUNT; i-- > 0;)
        if (i % 3 == 0)
            slabs[i] = marked(stock, i);
    slab_stock_release(stock);
    for (size_t i = 0; i < COUNT; i++) {
        assert_int_equal(slabs[i]->data[0], i);
        assert_int_equal(memcmp(slabs[i]->data, slabs[i]->data + 1, size_of(i) - 1), 0);
        slab_release(slabs[i]);
    }
}

static void memory_is_used_again_only_after_its_last_holder_lets_go(void **state)
{
    (void)state;
    struct slab_stock *stock = slab_stock_new();
    struct slab *first = slab_take(stock, MIB);
    const uint8_t *data = first->data;
    struct slab *held = slab_hold(first);
    slab_release(first);
    AUTO(slab_release) struct slab *second = slab_take(stock, MIB);
    assert_ptr_not_equal(second->data, data);
    slab_release(held);
    AUTO(slab_release) struct slab *third = slab_take(stock, MIB);
    assert_ptr_equal(third->data, data);
    slab_stock_release(stock);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(slabs_never_overlap_and_outlast_a_stock_that_ran_out),
        cmocka_unit_test(memory_is_used_again_only_after_its_last_holder_lets_go),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
