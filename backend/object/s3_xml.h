/* The XML that S3 answers with: listings, the results of deletes, and errors. */
#ifndef TIERFS_OBJECT_S3_XML_H
#define TIERFS_OBJECT_S3_XML_H

#include "backend/object/object.h"

struct s3_entry {
    char *key;
    struct object_info info;
};

/* Starts as {0}. Whatever the document lacks stays NULL. */
struct s3_document {
    char *root;

    /* Of an <Error>, or of the first key that could not be deleted. */
    char *code;
    char *message;
    char *region;

    /* Of a listing. Keys are decoded. */
    char *truncated;
    char *token;
    char *encoding;
    struct s3_entry *entries;
    size_t count;
};

void s3_document_free(struct s3_document *document);
#define AUTO_S3_DOCUMENT __attribute__((cleanup(s3_document_free)))

/* False, with the document left empty, unless the text is whole and well formed. */
bool s3_xml_parse(const void *text, size_t length, struct s3_document *document);
bool s3_xml_is(const char *value, const char *expected);

/* Appends `text` as character data. */
void s3_xml_escape(struct buffer *buffer, const char *text);

#endif
