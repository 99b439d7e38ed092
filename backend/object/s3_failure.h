/* What an S3 failure means, as a code and as words for the user. */
#ifndef TIERFS_OBJECT_S3_FAILURE_H
#define TIERFS_OBJECT_S3_FAILURE_H

#include "backend/object/s3_xml.h"

/* -EAGAIN if another attempt may succeed; -EKEYREJECTED if only other credentials would. */
int s3_failure_explain(long status, const struct s3_document *document, struct error *error);

#endif
