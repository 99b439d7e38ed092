/* The backup format, written and read through a directory store. */
#include <errno.h>
#include <ftw.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#include "backend/archive/chunker.h"
#include "backend/archive/delta.h"
#include "backend/archive/frame.h"
#include "backend/archive/lineage.h"
#include "backend/archive/marks.h"
#include "backend/archive/merge.h"
#include "backend/archive/rows.h"
#include "backend/base/clock.h"
#include "backend/base/random.h"

#define OK(call) assert_int_equal(call, 0)

struct fixture {
    char path[32];
    struct object_store *store;
    struct archive *archive;
    uint64_t seed;
    bool encrypted;
};

static int set_up_with(void **state, const char *passphrase)
{
    struct fixture *fixture = *state = NEW(struct fixture);
    const char *seed = getenv("SEED");
    AUTO(free) char *key = NULL;

    fixture->encrypted = passphrase != NULL;
    fixture->seed = seed ? strtoull(seed, NULL, 10) : random_u64();
    print_message("SEED=%" PRIu64 "\n", fixture->seed);
    snprintf(fixture->path, sizeof fixture->path, "/tmp/tierfs-archive-XXXXXX");
    assert_non_null(mkdtemp(fixture->path));
    AUTO(free) char *url = memory_format("file://%s/backup", fixture->path);
    OK(object_open(url, NULL, &fixture->store, NULL));
    OK(archive_create(fixture->store, passphrase, &key, NULL));
    return archive_open(fixture->store, key, NULL, &fixture->archive, NULL);
}

static int set_up(void **state)
{
    return set_up_with(state, NULL);
}

static int set_up_encrypted(void **state)
{
    return set_up_with(state, "first");
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    return remove(path);
}

static int tear_down(void **state)
{
    AUTO(free) struct fixture *fixture = *state;
    archive_close(fixture->archive);
    object_close(fixture->store);
    return nftw(fixture->path, remove_one, 8, FTW_DEPTH | FTW_PHYS);
}

static uint8_t *noise(uint64_t *seed, size_t length)
{
    uint8_t *data = memory_zeroed(length, 1);
    for (size_t i = 0; i < length; i++)
        data[i] = (uint8_t)random_next(seed);
    return data;
}

static void only_the_latest_passphrase_unlocks(void **state)
{
    struct fixture *fixture = *state;
    AUTO(free) char *before = NULL;
    AUTO(free) char *after = NULL;

    assert_int_equal(archive_create(fixture->store, "other", &after, NULL), -EEXIST);
    assert_int_equal(archive_unlock(fixture->store, NULL, &after, NULL), -ENOKEY);
    OK(archive_unlock(fixture->store, "first", &before, NULL));
    OK(archive_change_passphrase(fixture->archive, "second", NULL));
    assert_int_equal(archive_unlock(fixture->store, "first", &after, NULL), -EKEYREJECTED);
    OK(archive_unlock(fixture->store, "second", &after, NULL));
    assert_string_equal(before, after);
}

static void a_changed_or_swapped_record_is_refused(void **state)
{
    struct fixture *fixture = *state;
    struct commit commit = commit_after(&(struct commit){0}, "a secret pool");
    AUTO_BUFFER struct buffer object = {0};
    struct commit loaded;

    commit_encode_object(fixture->archive, &commit, &object);
    assert_int_equal(memmem(object.data, object.length, "secret", 6) == NULL, fixture->encrypted);
    for (size_t at = 0; at < object.length; at++) {
        object.data[at] ^= 2;
        OK(object_put(fixture->store, commit_key(1).text, object.data, object.length, NULL, NULL));
        assert_int_equal(commit_load(fixture->archive, 1, &loaded, NULL), -EBADMSG);
        object.data[at] ^= 2;
    }
    const char newer[64] = "TFSC\3";
    OK(object_put(fixture->store, commit_key(1).text, newer, sizeof newer, NULL, NULL));
    assert_int_equal(commit_load(fixture->archive, 1, &loaded, NULL), -EPROTONOSUPPORT);
    OK(object_put(fixture->store, commit_key(1).text, object.data, object.length, NULL, NULL));
    OK(commit_load(fixture->archive, 1, &loaded, NULL));
    OK(object_put(fixture->store, commit_key(2).text, object.data, object.length, NULL, NULL));
    assert_int_equal(commit_load(fixture->archive, 2, &loaded, NULL), -EBADMSG);
}

/* Invariant 10. */
static void generations_that_go_on_from_one_parent_share_no_blob_number(void **state)
{
    (void)state;
    const struct commit parent = {.generation = 8, .next_blob = 100};
    struct commit first = commit_after(&parent, "pool");
    struct commit second = commit_after(&parent, "pool");

    commit_skip(&first, 10);
    commit_skip(&second, first.generation);
    assert_true(first.next_blob > parent.next_blob + UINT32_MAX);
    assert_true(second.next_blob > first.next_blob + UINT32_MAX);
}

static void only_the_true_continuation_may_write(void **state)
{
    struct archive *archive = ((struct fixture *)*state)->archive;
    struct lineage ours = {0};
    struct lineage twin = {0};
    struct commit head;
    AUTO(free) char *taken = NULL;

    OK(lineage_check(archive, &ours, &head, NULL));
    struct commit late = commit_after(&head, "pool");
    struct commit retried = commit_after(&head, "pool");
    lineage_intend(&ours, &late);
    lineage_intend(&ours, &retried);
    OK(commit_store(archive, &late, NULL));
    assert_int_equal(commit_store(archive, &retried, NULL), -EEXIST);
    assert_int_equal(lineage_check(archive, &twin, &head, NULL), -ESTALE);
    OK(lineage_check(archive, &ours, &head, NULL));
    assert_int_equal(ours.id, late.id);

    OK(lineage_take_over(archive, &(struct lineage_heir){.writer = "heir"}, &taken, NULL));
    assert_int_equal(lineage_check(archive, &ours, &head, NULL), -ESTALE);
    lineage_parse(archive, taken, &twin);
    OK(lineage_check(archive, &twin, &head, NULL));
    assert_string_equal(head.writer, "heir");
}

#define FILES 600
#define GENERATIONS 90

/* File n + 1 is one byte, of the blob blobs[n], or is absent if that is 0. */
struct model {
    uint64_t blobs[FILES];
};

static void publish_changes(struct fixture *fixture, struct commit *commit, struct model *model)
{
    AUTO(run_writer_free) struct run_writer *writer = NULL;
    AUTO(run_close) struct run *run = NULL;
    uint64_t odds = commit->generation == 1 ? 1 : 4 << random_below(&fixture->seed, 6);

    OK(run_writer_new(fixture->archive, &writer, NULL));
    for (size_t i = 0; i < FILES; i++) {
        if (random_below(&fixture->seed, odds) != 0)
            continue;
        AUTO_BUFFER struct buffer value = {0};
        struct row_key key = row_key_piece(i + 1, 1);
        model->blobs[i] = random_below(&fixture->seed, 3) ? ++commit->next_blob : 0;
        row_encode_piece(&(struct catalog_piece){.length = 1, .blob = model->blobs[i]}, &value);
        struct row row = row_of(&key, model->blobs[i] ? &value : NULL);
        OK(run_writer_add(writer, &row, NULL));
    }
    OK(run_writer_finish(writer, &run, NULL));
    OK(merge_publish(fixture->archive, commit, run, NULL));
}

static int fill_model(void *context, const struct catalog_piece *piece, struct error *error)
{
    (void)error;
    ((struct model *)context)->blobs[piece->inode - 1] = piece->blob;
    return 0;
}

static void assert_shows(struct archive *archive, const struct commit *commit,
                         const struct model *model)
{
    AUTO(catalog_close) struct catalog *catalog = NULL;
    struct model seen = {0};

    OK(catalog_open(archive, commit, &catalog, NULL));
    OK(catalog_pieces(catalog, 0, 0, fill_model, &seen, NULL));
    assert_memory_equal(&seen, model, sizeof seen);
    for (size_t i = 0; i < FILES; i++) {
        AUTO_BUFFER struct buffer value = {0};
        struct row_key key = row_key_piece(i + 1, 1);
        assert_int_equal(catalog_get(catalog, &key, &value, NULL), model->blobs[i] ? 0 : -ENOENT);
    }
}

/* Invariants 7 and 8. */
static void any_generations_stand_alone_and_mark_exactly_their_blobs(void **state)
{
    struct fixture *fixture = *state;
    AUTO(free) struct commit *kept = NULL;
    size_t count = 0;
    struct commit commit = {0};
    struct model model = {0};
    AUTO_MARKS struct marks expected = {0};
    AUTO_MARKS struct marks marked = {0};

    for (size_t i = 0; i < GENERATIONS; i++) {
        commit = commit_after(&commit, "pool");
        publish_changes(fixture, &commit, &model);
        if (i % 8 != 7)
            continue;
        assert_shows(fixture->archive, &commit, &model);
        APPEND(kept, count, commit);
        for (size_t file = 0; file < FILES; file++)
            marks_add(&expected, model.blobs[file]);
    }
    OK(marks_add_generations(&marked, fixture->archive, kept, count, NULL, NULL));
    for (uint64_t blob = 1; blob <= commit.next_blob; blob++)
        assert_int_equal(marks_has(&marked, blob), marks_has(&expected, blob));
}

static void a_year_of_small_changes_costs_few_runs_and_few_rows_each(void **state)
{
    const uint64_t generations = 365 * 24 * 60;
    struct commit commit = {.run_count = 1, .runs[0].rows = 8000000};
    uint64_t uploaded = 0;
    uint64_t large = 0;

    (void)state;
    for (uint64_t i = 0; i < generations; i++) {
        uint64_t rows = 4;
        size_t first = merge_plan(&commit, rows);
        while (commit.run_count > first)
            rows += commit.runs[--commit.run_count].rows;
        assert_in_range(first, 1, COMMIT_RUNS_MAX - 1);
        commit.runs[commit.run_count++].rows = rows;
        uploaded += rows;
        large += rows > 1000;
    }
    assert_in_range(uploaded / generations, 4, 4 * 8);
    assert_in_range(large, 1, generations / 400);
}

static void a_delta_costs_about_what_changed(void **state)
{
    uint64_t *seed = &((struct fixture *)*state)->seed;
    const size_t length = 100000;
    AUTO(free) uint8_t *old = noise(seed, length);
    AUTO(free) uint8_t *inserted = noise(seed, 300);
    struct buffer base = {.data = old, .length = length};
    AUTO_BUFFER struct buffer new = {0};
    AUTO_BUFFER struct buffer delta = {0};
    int64_t shift = 0;

    buffer_put(&new, old + 1003, 40000);
    buffer_put(&new, inserted, 300);
    buffer_put(&new, old + 50000, 50000);
    for (size_t at = 500; at < new.length; at += 4000)
        new.data[at]++;
    assert_true(delta_encode(&base, new.data, new.length, 300 + 23 * 6 + 20, &shift, &delta));
    assert_int_equal(shift, 50000 - 40300);

    AUTO(free) uint8_t *made = memory_zeroed(new.length, 1);
    assert_true(delta_apply(&base, cursor_over(delta.data, delta.length), made, new.length));
    assert_memory_equal(made, new.data, new.length);
    base.length--;
    assert_false(delta_apply(&base, cursor_over(delta.data, delta.length), made, new.length));
    assert_false(delta_encode(&base, inserted, 300, 150, &shift, &delta));
}

static size_t shared_features(const struct chunker *chunker, const uint8_t *a, const uint8_t *b)
{
    struct sketch one = chunker_sketch(chunker, a, 64 * KIB);
    struct sketch other = chunker_sketch(chunker, b, 64 * KIB);
    size_t shared = 0;

    for (size_t i = 0; i < MIN(one.count, other.count); i++)
        shared += one.features[i] == other.features[i];
    return shared;
}

static void cuts_and_sketches_survive_shifts_and_edits(void **state)
{
    AUTO(free) uint8_t *data = noise(&(uint64_t){7}, MIB);
    AUTO(free) uint8_t *edited = memory_copy(data, MIB);
    struct chunker chunker;

    (void)state;
    chunker_init(&chunker);
    size_t cut = chunker_cut(&chunker, data, MIB);
    assert_in_range(cut, CHUNKER_MIN, BLOB_BYTES_MAX - 1);
    assert_int_equal(chunker_cut(&chunker, data + 3, MIB - 3), cut - 3);

    for (size_t at = 0; at < MIB; at += 4096)
        edited[at]++;
    assert_true(shared_features(&chunker, data, edited + 100) > 0);
    assert_int_equal(shared_features(&chunker, data, data + 512 * KIB), 0);

    assert_true(frame_looks_incompressible(data, 64 * KIB));
    memset(data, 0, 8 * KIB);
    assert_false(frame_looks_incompressible(data, 64 * KIB));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
#define ENCRYPTED_TEST(name) cmocka_unit_test_setup_teardown(name, set_up_encrypted, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        ENCRYPTED_TEST(only_the_latest_passphrase_unlocks),
        ENCRYPTED_TEST(a_changed_or_swapped_record_is_refused),
        TEST(a_changed_or_swapped_record_is_refused),
        cmocka_unit_test(generations_that_go_on_from_one_parent_share_no_blob_number),
        TEST(only_the_true_continuation_may_write),
        TEST(any_generations_stand_alone_and_mark_exactly_their_blobs),
        cmocka_unit_test(a_year_of_small_changes_costs_few_runs_and_few_rows_each),
        TEST(a_delta_costs_about_what_changed),
        cmocka_unit_test(cuts_and_sketches_survive_shifts_and_edits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
