#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "backend/pool/io/queue.h"

#define FILE_A FILE_FIRST_SHARD
#define FILE_B (FILE_FIRST_SHARD + 1)

struct rig {
    struct drive_queue queue;
    struct drive_io ios[8];
    size_t count;
};

static struct drive_io *add(struct rig *rig, enum drive_op kind, uint64_t file)
{
    if (rig->count == 0)
        drive_queue_init(&rig->queue);
    struct drive_io *io = &rig->ios[rig->count++];
    io->request = (struct drive_request){.kind = kind, .file = file};
    drive_queue_add(&rig->queue, io);
    return io;
}

static struct drive_io *start_next(struct rig *rig)
{
    struct drive_io *io = drive_queue_next(&rig->queue);
    if (io)
        drive_queue_start(&rig->queue, io);
    return io;
}

static void a_sync_waits_for_the_earlier_writes_of_its_file_and_holds_up_nothing(void **state)
{
    (void)state;
    struct rig rig = {0};
    struct drive_io *first = add(&rig, DRIVE_WRITE, FILE_A);
    struct drive_io *second = add(&rig, DRIVE_WRITE, FILE_A);
    struct drive_io *sync = add(&rig, DRIVE_SYNC, FILE_A);
    struct drive_io *other_sync = add(&rig, DRIVE_SYNC, FILE_B);
    struct drive_io *later = add(&rig, DRIVE_WRITE, FILE_A);
    assert_ptr_equal(start_next(&rig), first);
    assert_ptr_equal(start_next(&rig), second);
    assert_ptr_equal(start_next(&rig), other_sync);
    assert_ptr_equal(start_next(&rig), later);
    drive_queue_end(&rig.queue, second);
    assert_null(start_next(&rig));
    drive_queue_end(&rig.queue, first);
    assert_ptr_equal(start_next(&rig), sync);
}

static void a_write_waits_until_its_file_is_allocated(void **state)
{
    (void)state;
    struct rig rig = {0};
    struct drive_io *allocation = add(&rig, DRIVE_ALLOCATE, FILE_A);
    struct drive_io *write = add(&rig, DRIVE_WRITE, FILE_A);
    assert_ptr_equal(start_next(&rig), allocation);
    assert_null(start_next(&rig));
    drive_queue_end(&rig.queue, allocation);
    assert_ptr_equal(start_next(&rig), write);
}

static void unlinks_go_last_and_one_at_a_time(void **state)
{
    (void)state;
    struct rig rig = {0};
    struct drive_io *first = add(&rig, DRIVE_UNLINK, FILE_A);
    struct drive_io *second = add(&rig, DRIVE_UNLINK, FILE_B);
    struct drive_io *read = add(&rig, DRIVE_READ, FILE_IMAGE);
    assert_ptr_equal(start_next(&rig), read);
    assert_ptr_equal(start_next(&rig), first);
    assert_null(start_next(&rig));
    drive_queue_end(&rig.queue, first);
    assert_ptr_equal(start_next(&rig), second);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sync_waits_for_the_earlier_writes_of_its_file_and_holds_up_nothing),
        cmocka_unit_test(a_write_waits_until_its_file_is_allocated),
        cmocka_unit_test(unlinks_go_last_and_one_at_a_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
