#include "backend/pool/disk/label.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/file.h"
#include "backend/pool/io/names.h"

static const char magic[8] = {'T', 'I', 'E', 'R', 'F', 'S', 'L', 'B'};

void label_encode(const struct label *label, bool members, struct buffer *bytes)
{
    buffer_put(bytes, magic, sizeof magic);
    buffer_put_u32(bytes, LABEL_VERSION);
    buffer_put(bytes, label->pool, POOL_ID_BYTES);
    buffer_put_u32(bytes, label->disk);
    buffer_put_u64(bytes, label->serial);
    buffer_put_u64(bytes, label->epoch.number);
    buffer_put_u64(bytes, label->epoch.token);
    buffer_put_u64(bytes, label->commit);
    buffer_put_u64(bytes, label->timeout_ns);
    uint32_t count = members ? label->member_count : 0;
    buffer_put_u32(bytes, count);
    for (uint32_t i = 0; i < count; i++) {
        buffer_put_u32(bytes, label->members[i].disk);
        buffer_put_blob(bytes, label->members[i].path, strlen(label->members[i].path));
    }
    buffer_put_u32(bytes, bytes_crc(0, bytes->data, bytes->length));
}

static int decode_members(struct cursor *cursor, struct label *label)
{
    label->member_count = cursor_u32(cursor);
    if (label->member_count > POOL_DISKS_MAX)
        return -EBADMSG;
    for (uint32_t i = 0; i < label->member_count; i++) {
        struct label_member *member = &label->members[i];
        size_t length;
        member->disk = cursor_u32(cursor);
        const uint8_t *path = cursor_blob(cursor, &length);
        if (!path || length >= PATH_MAX || memchr(path, '\0', length))
            return -EBADMSG;
        memcpy(member->path, path, length);
        member->path[length] = '\0';
    }
    return cursor->failed || cursor->left ? -EBADMSG : 0;
}

int label_decode(const void *bytes, size_t length, struct label *label)
{
    /* The checksum comes first, so that rot in the version does not pass for a newer format. */
    if (length < sizeof magic + 8 || memcmp(bytes, magic, sizeof magic) != 0 ||
        bytes_crc(0, bytes, length - 4) != bytes_load_u32((const uint8_t *)bytes + length - 4))
        return -EBADMSG;
    struct cursor cursor = cursor_over(bytes, length - 4);
    cursor_take(&cursor, sizeof magic);
    uint32_t version = cursor_u32(&cursor);
    if (version != LABEL_VERSION)
        return version > LABEL_VERSION ? -EPROTONOSUPPORT : -EBADMSG;
    cursor_copy(&cursor, label->pool, POOL_ID_BYTES);
    label->disk = cursor_u32(&cursor);
    label->serial = cursor_u64(&cursor);
    label->epoch.number = cursor_u64(&cursor);
    label->epoch.token = cursor_u64(&cursor);
    label->commit = cursor_u64(&cursor);
    label->timeout_ns = (int64_t)cursor_u64(&cursor);
    if (label->disk == 0 || label->timeout_ns < MILLISECOND_NS)
        return -EBADMSG;
    return decode_members(&cursor, label);
}

static int read_one(int folder, const char *name, struct label *label)
{
    AUTO_BUFFER struct buffer bytes = {0};
    int result = file_load(folder, name, LABEL_BYTES_MAX, &bytes);
    if (result < 0)
        return result == -EFBIG ? -EBADMSG : result;
    return label_decode(bytes.data, bytes.length, label);
}

int label_read(int folder, struct label *label, bool *intact)
{
    AUTO(free) struct label *witness = memory_resize(NULL, 1, sizeof *witness);
    int first = read_one(folder, NAME_LABEL, label);
    int second = read_one(folder, NAME_WITNESS, witness);
    if (first == -EPROTONOSUPPORT || second == -EPROTONOSUPPORT)
        return -EPROTONOSUPPORT;
    *intact = first == 0 && second == 0 && label->serial == witness->serial;
    if (first < 0 && second < 0)
        return first == -ENOENT ? second : first;
    if (first < 0) {
        memcpy(label, witness, offsetof(struct label, members));
        label->member_count = 0;
    } else if (*intact && (witness->epoch.number > label->epoch.number ||
                           (witness->epoch.number == label->epoch.number &&
                            witness->commit > label->commit))) {
        label->epoch = witness->epoch;
        label->commit = witness->commit;
    }
    return 0;
}
