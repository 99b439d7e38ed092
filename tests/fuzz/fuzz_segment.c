/*
 * The input is a list of injuries to the two copies of a real segment. Reading a file's bytes must
 * then give them if each of their blocks is whole in one copy (invariant 4), and otherwise EIO
 * (invariant 3). The pool stays open, read-only so that it heals nothing, and the files are
 * rewritten under it: opening it costs far more than the reads.
 */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <string.h>

#include "backend/base/file.h"
#include "backend/base/log.h"
#include "backend/pool/io/block.h"
#include "backend/pool/stripes.h"
#include "backend/volume/maintain.h"
#include "tests/unit/upkeep_rig.h"

#define COPIES 2

static const struct {
    const char *name;
    size_t length;
} files[] = {{"a", 10}, {"b", 9000}, {"c", 4088}, {"d", 30000}};

static struct rig *rig;
static int shards[COPIES];
static uint32_t salt;
static struct buffer original;
static struct extent *extents;
static size_t extent_count;

/* NOLINTNEXTLINE(bugprone-reserved-identifier) */
void __wrap_log_warning(const char *format, ...)
{
    (void)format; /* Nearly every input would log its bad blocks. */
}

static void clean_up(void)
{
    rig_free(rig);
}

static void open_shards(void)
{
    AUTO(free) char *pattern = memory_format("%s/*/tierfs/segments/*/*", rig->directory);
    glob_t found;
    REQUIRE(glob(pattern, 0, NULL, &found) == 0 && found.gl_pathc == COPIES);
    assert_done(file_load(AT_FDCWD, found.gl_pathv[0], MIB, &original));
    salt = block_salt(pool_id(rig->pool), strtoull(basename(found.gl_pathv[0]), NULL, 16));
    for (size_t i = 0; i < COPIES; i++) {
        shards[i] = io_open(AT_FDCWD, found.gl_pathv[i], O_WRONLY, 0);
        REQUIRE(shards[i] >= 0);
    }
    globfree(&found);
}

static void set_up(void)
{
    rig = rig_new(COPIES);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        assert_done(rig_write(rig, files[i].name, i, files[i].length));
    assert_done(rig_close(rig));
    assert_done(rig_open(rig, true));
    REQUIRE(atexit(clean_up) == 0);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        REQUIRE(rig_holds(rig, files[i].name, i, files[i].length) == 1);
    open_shards();
    size_t count;
    AUTO(free) uint64_t *segments = pool_segment_ids(rig->pool, &count);
    REQUIRE(count == 1);
    assert_done(volume_segment_extents(rig->volume, segments[0], &extents, &extent_count));
    REQUIRE(extent_count >= COUNT_OF(files));
}

static void injure(struct buffer *copy, uint8_t kind, struct cursor *input)
{
    size_t at = cursor_u32(input) % original.length;
    size_t blocks = original.length / BLOCK_BYTES;
    if (kind == 0) {
        copy->length = MIN(copy->length, at);
    } else if (kind == 1) {
        /* A block that is whole, but in the wrong place. */
        memcpy(copy->data + at / BLOCK_BYTES * BLOCK_BYTES,
               original.data + cursor_u8(input) % blocks * BLOCK_BYTES, BLOCK_BYTES);
    } else {
        size_t length = cursor_u8(input);
        cursor_copy(input, copy->data + at, MIN(length, original.length - at));
    }
}

static bool is_whole(const struct buffer *copy, size_t block)
{
    size_t at = block * BLOCK_BYTES;
    return memcmp(copy->data + at, original.data + at, BLOCK_BYTES) == 0;
}

/* The fuzzer sees what a checksum is compared with, so unlike a disk it can forge one. */
static bool is_forged(const struct buffer *copy)
{
    for (size_t block = 0; block < original.length / BLOCK_BYTES; block++)
        if (!is_whole(copy, block) && block_check(copy->data + block * BLOCK_BYTES, salt, block))
            return true;
    return false;
}

static void check_read(const struct extent *extent, const struct buffer copies[COPIES])
{
    bool readable = true;
    for (size_t block = extent->position / POOL_BLOCK_PAYLOAD;
         block < blocks_holding(extent->position + extent->length); block++)
        readable &= is_whole(&copies[0], block) || is_whole(&copies[1], block);
    AUTO(free) uint8_t *wanted = NEW_ARRAY(uint8_t, extent->length);
    AUTO(free) uint8_t *found = NEW_ARRAY(uint8_t, extent->length);
    block_get(original.data, extent->position, wanted, extent->length);
    /* What was read ahead would outlive the injuries of this input. */
    struct pool_address address = {extent->segment, extent->position};
    int result = pool_read_alone(rig->pool, address, found, extent->length);
    REQUIRE(readable ? result == 0 && memcmp(found, wanted, extent->length) == 0 : result == -EIO);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!rig)
        set_up();
    struct buffer copies[COPIES] = {0};
    for (size_t i = 0; i < COPIES; i++)
        buffer_put(&copies[i], original.data, original.length);
    for (struct cursor input = cursor_over(data, size); input.left > 0 && !input.failed;) {
        uint8_t choice = cursor_u8(&input);
        injure(&copies[choice & 1], choice >> 1 & 3, &input);
    }
    bool forged = false;
    for (size_t i = 0; i < COPIES; i++) {
        assert_done(file_write(shards[i], copies[i].data, copies[i].length, 0));
        assert_done(io_truncate(shards[i], copies[i].length));
        memset(copies[i].data + copies[i].length, 0, original.length - copies[i].length);
        forged |= is_forged(&copies[i]);
    }
    for (size_t i = 0; i < extent_count && !forged; i++)
        check_read(&extents[i], copies);
    for (size_t i = 0; i < COPIES; i++)
        buffer_free(&copies[i]);
    return 0;
}
