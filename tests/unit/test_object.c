/* The directory store, and where the S3 store finds its credentials. Nothing here uses a network.
 */
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "backend/base/clock.h"
#include "backend/base/file.h"
#include "backend/base/thread.h"
#include "backend/object/credentials.h"

struct fixture {
    char path[32];
    struct object_store *store;
};

static int set_up(void **state)
{
    struct fixture *fixture = *state = NEW(struct fixture);
    snprintf(fixture->path, sizeof fixture->path, "/tmp/tierfs-object-XXXXXX");
    assert_non_null(mkdtemp(fixture->path));
    assert_int_equal(chdir(fixture->path) | clearenv() | setenv("HOME", fixture->path, 1), 0);
    AUTO(free) char *url = memory_format("file://%s/disk/backup", fixture->path);
    return object_open(url, NULL, &fixture->store, NULL);
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    (void)place;
    return remove(path);
}

static int tear_down(void **state)
{
    AUTO(free) struct fixture *fixture = *state;
    object_close(fixture->store);
    return nftw(fixture->path, remove_one, 8, FTW_DEPTH | FTW_PHYS);
}

static struct object_store *prepared_store(void **state)
{
    struct object_store *store = ((struct fixture *)*state)->store;
    assert_int_equal(object_prepare(store, NULL), 0);
    return store;
}

static void an_unmounted_disk_is_not_written_to_nor_taken_for_an_empty_backup(void **state)
{
    struct object_store *store = prepared_store(state);
    AUTO_BUFFER struct buffer contents = {0};
    assert_int_equal(object_get(store, "a", 9, &contents, NULL), -ENOENT);
    assert_int_equal(rename("disk/backup", "away"), 0);
    assert_int_equal(object_put(store, "a", "1", 1, NULL, NULL), -ENXIO);
    assert_int_equal(io_mkdir(AT_FDCWD, "disk/backup", 0700), 0);
    assert_int_equal(object_put(store, "a", "1", 1, NULL, NULL), -ENXIO);
    assert_int_equal(object_create(store, "a", "1", 1, NULL), -ENXIO);
    assert_int_equal(object_get(store, "a", 9, &contents, NULL), -ENXIO);
    assert_int_equal(object_list(store, "", NULL, NULL, NULL, NULL), -ENXIO);
    assert_int_equal(rename("away", "disk/backup"), 0); /* So the mount point stayed empty. */
    assert_int_equal(object_put(store, "a", "1", 1, NULL, NULL), 0);
}

static void a_key_is_created_once_and_read_whole_or_by_range(void **state)
{
    struct object_store *store = prepared_store(state);
    assert_int_equal(object_create(store, "a/b", "hello", 5, NULL), 0);
    assert_int_equal(object_create(store, "a/b", "hello", 5, NULL), 0);
    assert_int_equal(object_create(store, "a/b", "jello", 5, NULL), -EEXIST);
    assert_int_equal(object_create(store, "a/b", "hell", 4, NULL), -EEXIST);
    AUTO_BUFFER struct buffer contents = {0};
    assert_int_equal(object_get(store, "a/b", 4, &contents, NULL), -EFBIG);
    assert_int_equal(object_get(store, "a/b", 5, &contents, NULL), 0);
    assert_int_equal(contents.length, 5);
    assert_memory_equal(contents.data, "hello", 5);
    char part[3];
    assert_int_equal(object_read(store, "a/b", 2, part, 3, NULL), 0);
    assert_memory_equal(part, "llo", 3);
    assert_int_equal(object_read(store, "a/b", 3, part, 3, NULL), -ERANGE);
    assert_int_equal(object_put(store, "a/../../b", "", 0, NULL, NULL), -EINVAL);
}

static int gather(void *context, const char *key, const struct object_info *info,
                  struct error *error)
{
    (void)error;
    buffer_printf(context, "%s=%d ", key, (int)info->size);
    return 0;
}

static void assert_listing(struct object_store *store, const char *prefix, const char *after,
                           const char *expected)
{
    AUTO_BUFFER struct buffer keys = {0};
    assert_int_equal(object_list(store, prefix, after, gather, &keys, NULL), 0);
    assert_string_equal(keys.length ? (char *)keys.data : "", expected);
}

static void listings_are_in_byte_order_and_follow_deletes(void **state)
{
    struct object_store *store = prepared_store(state);
    const char *const keys[] = {"a/2", "b", "a-1", "a/1", "never"};
    for (size_t i = 0; i < 4; i++)
        assert_int_equal(object_put(store, keys[i], "xyz", i, NULL, NULL), 0);
    assert_listing(store, "", NULL, "a-1=2 a/1=3 a/2=0 b=1 ");
    assert_listing(store, "a/", "a/1", "a/2=0 ");
    assert_listing(store, "c/", NULL, "");
    assert_int_equal(object_delete(store, keys + 2, 3, NULL), 0);
    assert_listing(store, "", NULL, "a/2=0 b=1 ");
}

static void *cancel_once_sending(void *store)
{
    while (object_counters(store).sent_bytes < 2 * KIB)
        clock_sleep_ns(MILLISECOND_NS);
    object_cancel(store);
    return NULL;
}

static void a_capped_upload_is_slow_and_can_be_cancelled(void **state)
{
    struct object_store *store = prepared_store(state);
    AUTO(free) void *data = memory_zeroed(MIB, 1);
    object_set_bandwidth(store, 8 * KIB);
    pthread_t thread;
    assert_int_equal(thread_start(&thread, "cancel", cancel_once_sending, store), 0);
    assert_int_equal(object_put(store, "big", data, MIB, NULL, NULL), -ECANCELED);
    thread_join(thread);
    assert_int_equal(access("disk/backup/big", F_OK), -1);
}

static void save(const char *path, const void *data, size_t length)
{
    assert_int_equal(file_replace(AT_FDCWD, path, data, length, 0600), 0);
}

#define SAVE(path, literal) save(path, literal, sizeof(literal) - 1)

/* `expected` is the key, secret, token, region and endpoint; or part of the error. */
static void assert_found(const char *file, const char *expected)
{
    AUTO_PROFILE struct profile found = {0};
    AUTO_BUFFER struct buffer text = {0};
    struct error error;
    if (credentials_find(&(struct object_options){.credentials_file = file}, &found, &error) < 0) {
        assert_string_equal(strstr(error.message, expected) ? expected : error.message, expected);
        return;
    }
    for (size_t i = 0; i <= PROFILE_ENDPOINT; i++)
        buffer_printf(&text, "%s%s", i ? " " : "", found.values[i] ? found.values[i] : "-");
    assert_string_equal(text.data, expected);
}

static void credentials_come_whole_from_the_first_place_that_has_them(void **state)
{
    (void)state;
    assert_found(NULL, "no S3 credentials");
    assert_int_equal(io_mkdir(AT_FDCWD, ".aws", 0700), 0);
    SAVE(".aws/credentials", "[default]\naws_access_key_id=A\naws_secret_access_key=B\n"
                             "aws_session_token=T\n"
                             "[work]\naws_access_key_id=C\naws_secret_access_key=D\n");
    SAVE(".aws/config", "[profile work]\nregion=r1\nservices=s\n[profile role]\nrole_arn=x\n"
                        "[services s]\ns3 =\n  endpoint_url = http://a\n"
                        "sts =\n  endpoint_url = http://b\n");
    assert_found(NULL, "A B T us-east-1 -");
    assert_int_equal(setenv("AWS_PROFILE", "role", 1), 0);
    assert_found(NULL, "uses role_arn");
    assert_int_equal(setenv("AWS_PROFILE", "typo", 1), 0);
    assert_found(NULL, "\"typo\" does not exist");
    assert_int_equal(setenv("AWS_PROFILE", "work", 1), 0);
    assert_found(NULL, "C D - r1 http://a");
    assert_int_equal(unsetenv("AWS_PROFILE") | setenv("AWS_ACCESS_KEY_ID", "E", 1), 0);
    assert_found(NULL, "but no AWS_SECRET_ACCESS_KEY");
    assert_int_equal(setenv("AWS_SECRET_ACCESS_KEY", "F\r", 1), 0);
    assert_found(NULL, "E F - us-east-1 -");
    SAVE("named", "AWS_ACCESS_KEY_ID=G\nAWS_SECRET_ACCESS_KEY=H\n");
    assert_found("named", "G H - us-east-1 -");
    assert_found("absent", "cannot read absent");
}

static void a_credentials_file_is_read_however_it_was_saved(void **state)
{
    (void)state;
    SAVE("file", "\xef\xbb\xbf[ default ] ; mine\r\n  AWS_Access_Key_Id : A # note\r\n"
                 "aws_secret_access_key\t=\xc2\xa0"
                 "b/#=+\r\n");
    assert_found("file", "A b/#=+ - us-east-1 -");
    SAVE("file", "export AWS_ACCESS_KEY_ID='A'\rexport AWS_SECRET_ACCESS_KEY=\"b #c\"");
    assert_found("file", "A b #c - us-east-1 -");
    AUTO_BUFFER struct buffer wide = {0};
    buffer_put(&wide, "\xff\xfe", 2);
    for (const char *at = "aws_access_key_id=A\r\naws_secret_access_key=B"; *at; at++)
        buffer_put(&wide, (char[]){*at, 0}, 2);
    save("file", wide.data, wide.length);
    assert_found("file", "A B - us-east-1 -");
    SAVE("file", "\nAccess key ID,Secret access key\nA,B\n");
    assert_found("file", "A B - us-east-1 -");
    SAVE("file", "\nA,B\n");
    assert_found("file", "file, line 2: expected");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(an_unmounted_disk_is_not_written_to_nor_taken_for_an_empty_backup),
        TEST(a_key_is_created_once_and_read_whole_or_by_range),
        TEST(listings_are_in_byte_order_and_follow_deletes),
        TEST(a_capped_upload_is_slow_and_can_be_cancelled),
        TEST(credentials_come_whole_from_the_first_place_that_has_them),
        TEST(a_credentials_file_is_read_however_it_was_saved),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
