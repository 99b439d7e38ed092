#include "backend/pool/io/slow.h"

#include <string.h>

#include "backend/pool/io/block.h"

static void forget(struct slow_ranges *slow, size_t index)
{
    memmove(&slow->ranges[index], &slow->ranges[index + 1],
            (--slow->count - index) * sizeof *slow->ranges);
}

void slow_note_hang(struct slow_ranges *slow, const struct drive_request *read)
{
    struct slow_range new = {read->file, read->offset, read->offset + read->length, 1};
    for (size_t i = 0; i < slow->count; i++) {
        struct slow_range *range = &slow->ranges[i];
        if (range->file == new.file && range->start == new.start && range->end == new.end) {
            range->hangs++;
            return;
        }
    }
    if (slow->count == SLOW_RANGES_MAX)
        forget(slow, 0);
    slow->ranges[slow->count++] = new;
}

static bool overlaps(const struct slow_range *range, uint64_t file, uint64_t start, uint64_t length)
{
    return range->file == file && range->start < start + length && start < range->end;
}

bool slow_refuses(const struct slow_ranges *slow, const struct drive_request *read)
{
    for (size_t i = 0; i < slow->count; i++) {
        const struct slow_range *range = &slow->ranges[i];
        if (overlaps(range, read->file, read->offset, read->length) &&
            (read->length > BLOCK_BYTES || range->hangs > 1))
            return true;
    }
    return false;
}

void slow_note_write(struct slow_ranges *slow, const struct drive_request *write)
{
    uint64_t end = write->offset + write->length;
    for (size_t i = slow->count; i-- > 0 && !write->block_numbers;) {
        struct slow_range *range = &slow->ranges[i];
        if (!overlaps(range, write->file, write->offset, write->length))
            continue;
        if (write->offset <= range->start)
            range->start = end;
        else if (end >= range->end)
            range->end = write->offset;
        if (range->start >= range->end)
            forget(slow, i);
    }
}
