/* Bringing what the volume has in memory into line with a salvaged database (meta/salvage.h). */
#ifndef TIERFS_VOLUME_RECOUNT_H
#define TIERFS_VOLUME_RECOUNT_H

#include "backend/volume/core.h"

/* Whether there has been a salvage that recount_if_due() has yet to follow up. */
bool recount_is_due(const struct volume *volume);
/* Between operations, never in the midst of one. First salvages, if a page is waiting for that. */
int recount_if_due(struct volume *volume);
/* At opening: a salvage may have been committed without its recount. */
int recount_if_marked(struct volume *volume);

#endif
