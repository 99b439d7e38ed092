/* Notices about where the disks and the backup lie: on one device, on /, or open to others. */
#ifndef TIERFS_SERVICE_DEVICE_NOTICES_H
#define TIERFS_SERVICE_DEVICE_NOTICES_H

#include "backend/base/wire.h"

struct judge;

void device_notices_add(struct judge *judge);
/* Logs those of a status that has been judged, for a command that has just placed a disk. */
void device_notices_log(const json_t *status);

#endif
