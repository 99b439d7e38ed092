/* The pool's side of its backup: what tierd asks of it, and fetching lost bytes through tierd. */
#ifndef TIERFS_SERVICE_BACKUP_H
#define TIERFS_SERVICE_BACKUP_H

#include "fs/service/service.h"

struct backup;

/* After the volume is open. Until backup_close(), reads of lost bytes ask tierd. */
struct backup *backup_open(struct service *service);
/* Once nothing else uses the volume. */
void backup_close(struct backup *backup);

/* Wakes tierd's long poll: after a setting has changed. */
void backup_settings_changed(struct backup *backup);
/* Ends the long polls, and all later ones at once: before the socket is closed. */
void backup_stop(struct backup *backup);

/*
 * Starts afresh with another backup: stores its master key and tierd's state, or forgets either
 * that is NULL, and forgets the published view and tierd's report. Lasts from the next commit.
 */
int backup_adopt(struct backup *backup, const char *key, const char *state, struct error *error);

/* A new reference to tierd's last report, or NULL. */
json_t *backup_report(struct backup *backup);
/* findings_get(). */
json_t *backup_findings(struct backup *backup);
/* The master key, which the caller frees, or NULL. */
char *backup_key(struct backup *backup);

#endif
