/* Keeping the labels in step with the history (invariant 10). Called with the pool's lock held. */
#ifndef TIERFS_POOL_HISTORY_LABELS_H
#define TIERFS_POOL_HISTORY_LABELS_H

#include "backend/pool/history/history.h"

void labels_all_due(struct history *history);

/* These two need `label_lock` as well, and drop the pool's lock. */

/*
 * On return the labels that were due are durable, and the witnesses are on their way. A disk that
 * takes no label has its drive failed, so call pool_notice_failures() next.
 */
void labels_write_due(struct history *history);
/* Makes due the labels that are damaged or out of date, and returns how many. */
int labels_check(struct history *history);

#endif
