/*
 * The input is a list of injuries to the two copies of a real segment. Reading its files must then
 * give their bytes or EIO (invariant 3), and their bytes if one copy was spared (invariant 4).
 */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <string.h>

#include "backend/base/file.h"
#include "backend/pool/block.h"
#include "tests/unit/upkeep_rig.h"

static const struct {
    const char *name;
    size_t length;
} files[] = {{"a", 10}, {"b", 9000}, {"c", 4088}, {"d", 30000}};

static struct rig *rig;
static glob_t shards;
static struct buffer original;

static void clean_up(void)
{
    rig_free(rig);
}

static void set_up(void)
{
    rig = rig_new(2);
    REQUIRE(atexit(clean_up) == 0);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        assert_done(rig_write(rig, files[i].name, i, files[i].length));
    assert_done(rig_close(rig));
    AUTO(free) char *pattern = memory_format("%s/*/tierfs/segments/*/*", rig->directory);
    REQUIRE(glob(pattern, 0, NULL, &shards) == 0 && shards.gl_pathc == 2);
    assert_done(file_load(AT_FDCWD, shards.gl_pathv[0], MIB, &original));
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
        size_t length = MIN(cursor_u8(input), original.length - at);
        cursor_copy(input, copy->data + at, length);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!rig)
        set_up();
    struct buffer copies[2] = {0};
    bool spared[2] = {true, true};
    for (size_t i = 0; i < 2; i++)
        buffer_put(&copies[i], original.data, original.length);
    for (struct cursor input = cursor_over(data, size); input.left > 0 && !input.failed;) {
        uint8_t choice = cursor_u8(&input);
        spared[choice & 1] = false;
        injure(&copies[choice & 1], choice >> 1 & 3, &input);
    }
    for (size_t i = 0; i < 2; i++) {
        assert_done(
            file_replace(AT_FDCWD, shards.gl_pathv[i], copies[i].data, copies[i].length, 0600));
        buffer_free(&copies[i]);
    }

    assert_done(rig_open(rig, true));
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        int holds = rig_holds(rig, files[i].name, i, files[i].length);
        REQUIRE(holds == 1 || (holds == -EIO && !spared[0] && !spared[1]));
    }
    assert_done(rig_close(rig));
    return 0;
}
