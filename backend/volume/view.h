/*
 * Views: what changed between an earlier view and one instant, for the backup. The rules of
 * volume.h hold here too. Changes are logged, and segments held, from the first view on.
 */
#ifndef TIERFS_VOLUME_VIEW_H
#define TIERFS_VOLUME_VIEW_H

#include "backend/volume/view_record.h"
#include "backend/volume/volume.h"

struct view;

struct view_info {
    uint64_t number; /* greater than `since` and than every earlier view's */
    bool full;
    int64_t time_ns;
};

/*
 * Commits, and begins a view of what changed after view `since`, which the caller has published.
 * It is full if the change log does not reach back to that, or if `since` is 0, after which no
 * earlier view counts as published. -EBUSY while another is open.
 */
int view_begin(struct volume *volume, uint64_t since, struct view **view, struct view_info *info,
               struct error *error);
/* Appends about `enough` bytes of whole records, or none at the end, when the snapshot closes. */
int view_next(struct view *view, size_t enough, struct buffer *records, struct error *error);
/* Frees the view, published or not. */
void view_close(struct view *view);
DEFINE_AUTO(view_close)

/*
 * Records that a view is restorable, and releases what it held. In the same commit it stores
 * `length` bytes under `name`, unless that is NULL. Then it trims the change log.
 */
int view_publish(struct volume *volume, uint64_t number, const char *name, const void *value,
                 size_t length, struct error *error);

/* Forgets the published view, the change log and the holds: for when the backup goes. */
int view_reset(struct volume *volume);

/* As a `number` to wait on: no change counts. */
#define VIEW_NONE UINT64_MAX

/*
 * Waits until something has changed since view `number`, and returns whether it has. It also ends
 * once view_wakes(), which view_wake() raises, differs from `wakes`.
 */
bool view_wait(struct volume *volume, uint64_t number, uint64_t wakes, int64_t timeout_ns);
uint64_t view_wakes(struct volume *volume);
void view_wake(struct volume *volume);

/* volume_read() that is not a use of the file, and never asks the backup. */
ssize_t view_read_file(struct volume *volume, uint64_t inode, uint64_t offset, void *data,
                       size_t length);

/*
 * For bytes of the open view that pool_read() cannot give: fetches them under any name that the
 * backup has for them. -EIO if it has none, and -EAGAIN if it cannot be asked now.
 */
int view_rescue(struct volume *volume, struct pool_address address, void *data, size_t length);

/* -ESTALE unless the file has had all of these bytes ever since view `number`. */
int view_check_range(struct volume *volume, uint64_t number, uint64_t inode, uint64_t start,
                     uint64_t end);

/*
 * For changes to what a view shows from outside the volume's own tables, such as a pinned class.
 * Runs `change` like volume_with_sql(), and in the same commit puts those of the inodes that still
 * exist in the next view.
 */
int view_change(struct volume *volume, const uint64_t *inodes, size_t count,
                int (*change)(void *context, struct sql *sql), void *context);

/* What the published view lacks. The counts are estimates. */
struct view_backlog {
    uint64_t published;   /* 0 if there is none */
    int64_t published_ns; /* its instant */
    uint64_t inodes;
    uint64_t bytes;
    int64_t since_ns; /* the time of the oldest change; 0 exactly when there is none */
};

void view_backlog(struct volume *volume, struct view_backlog *backlog);

#endif
