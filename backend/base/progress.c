#include "backend/base/progress.h"

#include <errno.h>

int progress_report(const struct progress *progress, const char *step, uint64_t done_bytes,
                    uint64_t total_bytes)
{
    if (progress && !progress->report(progress->context, step, done_bytes, total_bytes))
        return -ECANCELED;
    return 0;
}
