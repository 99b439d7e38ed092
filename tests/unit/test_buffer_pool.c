#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "backend/pool/io/buffer_pool.h"

#define COUNT 200

static size_t size_of(size_t index)
{
    return 1 + index * 104729 % (3 * MIB);
}

static struct io_buffer *marked(struct buffer_pool *pool, size_t index)
{
    struct io_buffer *buffer = buffer_pool_take(pool, size_of(index));
    assert_int_equal((uintptr_t)buffer->data % 4096, 0);
    memset(buffer->data, (int)index, size_of(index));
    return buffer;
}

static void buffers_never_overlap_and_outlast_a_pool_that_ran_out(void **state)
{
    (void)state;
    struct buffer_pool *pool = buffer_pool_new();
    struct io_buffer *buffers[COUNT];
    for (size_t i = 0; i < COUNT; i++)
        buffers[i] = marked(pool, i);
    assert_non_null(buffers[10]->pool);
    assert_null(buffers[COUNT - 1]->pool);
    for (size_t i = 0; i < COUNT; i += 3)
        io_buffer_release(buffers[i]);
    for (size_t i = COUNT; i-- > 0;)
        if (i % 3 == 0)
            buffers[i] = marked(pool, i);
    buffer_pool_release(pool);
    for (size_t i = 0; i < COUNT; i++) {
        assert_int_equal(buffers[i]->data[0], i);
        assert_int_equal(memcmp(buffers[i]->data, buffers[i]->data + 1, size_of(i) - 1), 0);
        io_buffer_release(buffers[i]);
    }
}

static void memory_is_used_again_only_after_its_last_holder_lets_go(void **state)
{
    (void)state;
    struct buffer_pool *pool = buffer_pool_new();
    struct io_buffer *first = buffer_pool_take(pool, MIB);
    const uint8_t *data = first->data;
    struct io_buffer *held = io_buffer_retain(first);
    io_buffer_release(first);
    AUTO(io_buffer_release) struct io_buffer *second = buffer_pool_take(pool, MIB);
    assert_ptr_not_equal(second->data, data);
    io_buffer_release(held);
    AUTO(io_buffer_release) struct io_buffer *third = buffer_pool_take(pool, MIB);
    assert_ptr_equal(third->data, data);
    buffer_pool_release(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(buffers_never_overlap_and_outlast_a_pool_that_ran_out),
        cmocka_unit_test(memory_is_used_again_only_after_its_last_holder_lets_go),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
