/*
 * The class of a file: a pin on it or above it, else its rank, and at least warm in the period in
 * which it is made and the next. A file with several links goes by the directory of its first.
 */
#ifndef TIERFS_UPKEEP_CLASSES_CLASSES_H
#define TIERFS_UPKEEP_CLASSES_CLASSES_H

#include <jansson.h>

#include "backend/meta/tables/heat_table.h"
#include "backend/meta/tables/inode_table.h"
#include "backend/volume/maintain.h"

/* From upkeep_heat(). Every function is safe from any thread. */
struct heat;

/* "hot", "warm", "cold" or "auto". */
const char *classes_name(enum heat_class class);
int classes_parse(const char *name, enum heat_class *class, struct error *error);

/* Pins a file or a tree, in place of all pins within it, and commits. */
int classes_pin(struct heat *heat, uint64_t inode, enum heat_class pin, struct error *error);

/*
 * Adds to `result`:
 *
 *   class                             of a file, or the pin that holds for a directory, or "auto"
 *   pinned
 *   popularity, read_intensive, write_intensive     of a file, as of the last period that ended
 *   classes                           of a directory, with `count`: as classes_json(), for its tree
 */
int classes_describe(struct heat *heat, uint64_t inode, bool count, json_t *result,
                     struct error *error);

/* {hot, warm, cold: {files, bytes}}. In a large pool, changes since the last period count as warm.
 */
json_t *classes_json(struct heat *heat);

/* Its context is the heat. */
volume_classifier classes_of_view;

/* Counts the files of each class, for classes_json(). Reads every inode, on a snapshot. */
int classes_take_census(struct heat *heat, struct error *error);

/* Told of each regular file, in order of inode. */
typedef int classes_visitor(void *context, struct sql *snapshot, const struct inode *file,
                            enum heat_class class);
int classes_walk(struct heat *heat, struct sql *snapshot, classes_visitor *visit, void *context);

#endif
