#include "backend/restore/target.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

char *target_mark(uint64_t generation, uint64_t commit_id, uint32_t path_sum)
{
    return memory_format("%" PRIu64 "-%016" PRIx64 "-%08" PRIx32, generation, commit_id, path_sum);
}

bool target_parse_mark(const char *text, uint64_t *generation)
{
    char *rest;
    *generation = strtoull(text, &rest, 10);
    uint64_t commit_id = strtoull(rest + (*rest == '-'), &rest, 16);
    uint32_t path_sum = strtoul(rest + (*rest == '-'), &rest, 16);
    AUTO(free) char *again = target_mark(*generation, commit_id, path_sum);
    return *generation > 0 && strcmp(again, text) == 0;
}

void target_close(struct target *target)
{
    if (target->operations->close)
        target->operations->close(target);
    free(target->name);
    for (size_t i = 0; i < target->mark_count; i++)
        free(target->marks[i]);
    free(target->marks);
    free(target);
}

bool target_is_broken(int code)
{
    return code == -ENOSPC || code == -EDQUOT || code == -EIO || code == -EROFS ||
           code == -ENOTCONN || code == -EMFILE || code == -ENFILE || code == -ENOMEM;
}
