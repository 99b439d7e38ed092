/* Directory entries, with the link counts and the change log. They set no times. */
#ifndef TIERFS_VOLUME_NAMES_H
#define TIERFS_VOLUME_NAMES_H

#include "backend/meta/tables/entry_table.h"
#include "backend/volume/node.h"

/* The cookies of "." and "..". */
#define NAMES_DOT_COOKIE 1
#define NAMES_DOT_DOT_COOKIE 2

/* These two need no lock. -EINVAL or -ENAMETOOLONG. */
int names_check(const char *name);
int names_check_inode(uint32_t mode, const char *target);

/* Adds an entry for `row`, and counts the link in it. -EEXIST changes nothing. */
int names_add(struct volume *volume, struct node *parent, const char *name, struct inode *row);

/* -EINVAL if `directory` is `ancestor` or lies below it. */
int names_check_outside(struct volume *volume, uint64_t directory, uint64_t ancestor);

#endif
