#include "backend/restore/target.h"

#include <errno.h>

void target_close(struct target *target)
{
    if (target->operations->close)
        target->operations->close(target);
    free(target->name);
    free(target->resumes);
    free(target);
}

bool target_is_broken(int code)
{
    return code == -ENOSPC || code == -EDQUOT || code == -EIO || code == -EROFS ||
           code == -ENOTCONN || code == -EMFILE || code == -ENFILE || code == -ENOMEM;
}
