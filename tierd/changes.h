/* The rows that the next generation changes, gathered in any order in a scratch database. */
#ifndef TIERFS_TIERD_CHANGES_H
#define TIERFS_TIERD_CHANGES_H

#include "backend/archive/rows.h"
#include "backend/archive/run.h"
#include "tierd/database.h"

struct changes;

/* `head` must outlive it. */
int changes_open(const char *directory, struct catalog *head, struct changes **changes,
                 struct error *error);
void changes_close(struct changes *changes);
DEFINE_AUTO(changes_close)

/* For other tables that should last as long. */
struct sql *changes_sql(struct changes *changes);

/* The last call for a key wins. A NULL `value` deletes. */
int changes_put(struct changes *changes, const struct row_key *key, const struct buffer *value,
                struct error *error);
/* The same, as a catalog_row_visitor. */
int changes_put_row(void *changes, const struct row *row, struct error *error);
int changes_put_piece(struct changes *changes, const struct catalog_piece *piece,
                      struct error *error);
/* 1 if the key has been put, else 0. */
int changes_has(struct changes *changes, const struct row_key *key, struct error *error);
/* Deletes the head's rows that share the first `prefix_length` bytes of `from`. */
int changes_delete_all(struct changes *changes, const struct row_key *from, size_t prefix_length,
                       struct error *error);
/* Deletes the pieces and attributes of each inode that is deleted. */
int changes_clear_deleted(struct changes *changes, struct error *error);

/* Makes a run of the rows that differ from the head's, and brings the commit's sums up to date. */
int changes_write(struct changes *changes, struct commit *commit, struct run **run,
                  struct error *error);

#endif
