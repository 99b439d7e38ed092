#include "backend/archive/stopwatch.h"

#include <fcntl.h>
#include <unistd.h>

#include "backend/archive/private.h"
#include "backend/base/file.h"

#define BOOT_ID_PATH "/proc/sys/kernel/random/boot_id"
/* 73 years. Sums of a few readings and dates cannot overflow. */
#define READING_MAX (INT64_MAX / 4)

/* Never 0. Without /proc each process counts as a boot, which only loses time. */
static uint64_t this_boot(void)
{
    AUTO_BUFFER struct buffer id = {0};

    if (file_load(AT_FDCWD, BOOT_ID_PATH, KIB, &id) < 0 || id.length < 2)
        return (uint64_t)getpid() << 1 | 1;
    size_t half = id.length / 2;
    return (uint64_t)bytes_crc(0, id.data, half) << 32 |
           bytes_crc(0, id.data + half, id.length - half) | 1;
}

struct stopwatch stopwatch_read(const struct stopwatch *last)
{
    struct stopwatch now = {last->elapsed_ns, this_boot(), clock_uptime_ns()};

    if (now.boot == last->boot && now.uptime_ns > last->uptime_ns)
        now.elapsed_ns = MIN(now.elapsed_ns + now.uptime_ns - last->uptime_ns, READING_MAX);
    return now;
}

void stopwatch_encode(const struct stopwatch *reading, struct buffer *buffer)
{
    buffer_put_varint(buffer, reading->elapsed_ns);
    buffer_put_u64(buffer, reading->boot);
    buffer_put_varint(buffer, reading->uptime_ns);
}

struct stopwatch stopwatch_decode(struct cursor *cursor)
{
    struct stopwatch reading;

    reading.elapsed_ns = (int64_t)archive_take_bounded(cursor, READING_MAX);
    reading.boot = cursor_u64(cursor);
    reading.uptime_ns = (int64_t)archive_take_bounded(cursor, READING_MAX);
    return reading;
}
