/* The request loop and the handshake, with a socket standing in for the kernel. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>
#include <linux/fuse.h>
#include <semaphore.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "fs/fuse/handshake.h"
#include "fs/fuse/loop.h"
#include "fs/fuse/options.h"

#define QUICK_INODE 1
#define BLOCKING_INODE 2

struct rig {
    int kernel;
    int ended;
    sem_t released;
    struct fuse_session *fuse;
    struct loop *loop;
    struct fuse_init_out agreed;
};

static void on_readlink(fuse_req_t request, fuse_ino_t inode)
{
    struct rig *rig = fuse_req_userdata(request);
    if (inode == BLOCKING_INODE)
        REQUIRE(sem_wait(&rig->released) == 0);
    fuse_reply_err(request, EINVAL);
}

static void ask(struct rig *rig, uint64_t number, uint64_t inode)
{
    struct fuse_in_header header = {
        .len = sizeof header, .opcode = FUSE_READLINK, .unique = number, .nodeid = inode};
    assert_int_equal(write(rig->kernel, &header, sizeof header), sizeof header);
}

static uint64_t next_answer(struct rig *rig)
{
    struct fuse_out_header header;
    assert_int_equal(read(rig->kernel, &header, sizeof header), sizeof header);
    return header.unique;
}

static void shake_hands(struct rig *rig, uint32_t offered)
{
    struct {
        struct fuse_in_header header;
        struct fuse_init_in body;
    } request = {{.len = sizeof request, .opcode = FUSE_INIT, .unique = 1},
                 {.major = 7, .minor = 33, .flags = offered | FUSE_MAX_PAGES}};
    struct {
        struct fuse_out_header header;
        struct fuse_init_out body;
    } reply;
    assert_int_equal(write(rig->kernel, &request, sizeof request), sizeof request);
    assert_int_equal(handshake_run(rig->fuse, NULL), 0);
    assert_int_equal(read(rig->kernel, &reply, sizeof reply), sizeof reply);
    rig->agreed = reply.body;
}

static void rig_start(struct rig *rig, uint32_t offered)
{
    int ends[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends), 0);
    *rig = (struct rig){.kernel = ends[0], .ended = eventfd(0, 0)};
    struct timeval timeout = {.tv_sec = 60};
    assert_int_equal(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout), 0);
    assert_int_equal(sem_init(&rig->released, 0, 0), 0);

    struct fuse_lowlevel_ops operations = {.init = handshake_choose, .readlink = on_readlink};
    char *words[] = {"test"};
    struct fuse_args arguments = FUSE_ARGS_INIT(1, words);
    rig->fuse = fuse_session_new(&arguments, &operations, sizeof operations, rig);
    fuse_opt_free_args(&arguments);
    AUTO(free) char *device = memory_format("/dev/fd/%d", ends[1]);
    assert_int_equal(fuse_session_mount(rig->fuse, device), 0);
    shake_hands(rig, offered);
    assert_int_equal(loop_start(&rig->loop, rig->fuse, rig->ended, NULL), 0);
}

static void rig_stop(struct rig *rig)
{
    assert_int_equal(loop_failure(rig->loop), 0);
    loop_stop(rig->loop);
    fuse_session_destroy(rig->fuse);
    close(rig->kernel);
    close(rig->ended);
}

static void the_handshake_adds_only_flags_that_the_kernel_offers(void **state)
{
    (void)state;
    const uint32_t added = FUSE_HANDLE_KILLPRIV_V2 | FUSE_PARALLEL_DIROPS;
    const uint32_t unwanted = FUSE_WRITEBACK_CACHE | FUSE_ATOMIC_O_TRUNC | FUSE_AUTO_INVAL_DATA;
    struct rig rig;
    rig_start(&rig, added | unwanted);
    assert_int_equal(rig.agreed.flags & (added | unwanted), added);
    assert_int_equal(rig.agreed.max_write, MIB);
    rig_stop(&rig);

    rig_start(&rig, 0);
    assert_int_equal(rig.agreed.flags & added, 0);
    rig_stop(&rig);
}

static void requests_that_block_hold_up_no_other(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 0);
    int blocked = 0;
    for (int round = 0; round < 40; round++) {
        for (int i = 0; i <= round % 3; i++, blocked++)
            ask(&rig, 1000 + blocked, BLOCKING_INODE);
        for (int i = 1; i <= 20; i++) {
            ask(&rig, i, QUICK_INODE);
            assert_int_equal(next_answer(&rig), i);
        }
    }
    for (; blocked > 0; blocked--) {
        assert_int_equal(sem_post(&rig.released), 0);
        assert_true(next_answer(&rig) >= 1000);
    }
    rig_stop(&rig);
}

static void an_idle_loop_sleeps(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 0);
    ask(&rig, 1, QUICK_INODE);
    assert_int_equal(next_answer(&rig), 1);
    clock_t before = clock();
    clock_sleep_ns(SECOND_NS / 2);
    assert_true(clock() - before < CLOCKS_PER_SEC / 50);
    rig_stop(&rig);
}

static void options_are_passed_on_dropped_or_refused(void **state)
{
    (void)state;
    struct session_config config = {
        .source = "/a,suid:/b\\",
        .options = "nofail,,ro,x-systemd.automount,context=\"a:b,c\",allow_root,noexec",
    };
    AUTO(free) char *word = NULL;
    assert_int_equal(options_for_libfuse(&config, &word, NULL), 0);
    assert_string_equal(word, "-odefault_permissions,noatime,subtype=tierfs,context=\"a:b\\,c\","
                              "noexec,allow_root,ro,fsname=/a\\,suid:/b\\\\");

    bool read_only;
    struct error error;
    assert_int_equal(session_check_options("ro,rw", &read_only, &error), 0);
    assert_false(read_only);
    assert_int_equal(session_check_options("ro,fsname=other", &read_only, &error), -EINVAL);
    assert_string_equal(error.message, "unknown mount option 'fsname=other'; tierfs(8) lists them");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_handshake_adds_only_flags_that_the_kernel_offers),
        cmocka_unit_test(requests_that_block_hold_up_no_other),
        cmocka_unit_test(an_idle_loop_sleeps),
        cmocka_unit_test(options_are_passed_on_dropped_or_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
