/* Finds the keys, region, endpoint and CA for S3. It asks no server, and runs no program. */
#ifndef TIERFS_OBJECT_CREDENTIALS_H
#define TIERFS_OBJECT_CREDENTIALS_H

#include "backend/object/object.h"
#include "backend/object/profile.h"

/*
 * Each value comes from the first of these that has it: the options, the file that they name, the
 * environment, the AWS credentials file, the AWS config file. The keys and the token come together
 * from one of them. On success `found` has both keys and a region.
 */
int credentials_find(const struct object_options *options, struct profile *found,
                     struct error *error);

/* Fails unless the file can be read and has both keys. */
int credentials_check_file(const char *path, struct error *error);

/* Whether the text is safe as a region, in a host name and in a signature. */
bool credentials_is_region(const char *text);

#endif
