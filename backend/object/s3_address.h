/* Where a bucket is: from a URL, an endpoint and a region to a host and a path. No I/O. */
#ifndef TIERFS_OBJECT_S3_ADDRESS_H
#define TIERFS_OBJECT_S3_ADDRESS_H

#include "backend/base/memory.h"

/* Starts as {0}. */
struct s3_address {
    char *bucket;
    char *prefix; /* empty, or ends with a slash */
    char *scheme;
    char *host; /* with its port, if that is not the scheme's; NULL for AWS */
    char *path; /* of the endpoint, without a last slash */
};

void s3_address_free(struct s3_address *address);
#define AUTO_S3_ADDRESS __attribute__((cleanup(s3_address_free)))

/* `location` is BUCKET[/PREFIX], taken letter for letter. `endpoint` is NULL for AWS. */
int s3_address_parse(struct s3_address *address, const char *location, const char *endpoint,
                     struct error *error);

/* The caller frees both. The path is escaped; without a key, it is the bucket's. */
char *s3_address_host(const struct s3_address *address, const char *region);
char *s3_address_path(const struct s3_address *address, const char *key);

#endif
