#include "backend/object/s3_xml.h"

#include <ctype.h>
#include <errno.h>
#include <expat.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/clock.h"

#define YEAR_MAX 2200 /* nanoseconds since 1970 overflow soon after */

struct parser {
    XML_Parser expat;
    struct s3_document *document;
    unsigned depth;
    struct buffer text;
    bool in_entry;
    bool has_size;
    bool has_time;
};

void s3_document_free(struct s3_document *document)
{
    for (size_t i = 0; i < document->count; i++)
        free(document->entries[i].key);
    free(document->entries);
    free(document->root);
    free(document->code);
    free(document->message);
    free(document->region);
    free(document->truncated);
    free(document->token);
    free(document->encoding);
    *document = (struct s3_document){0};
}

bool s3_xml_is(const char *value, const char *expected)
{
    return value && strcmp(value, expected) == 0;
}

static void keep_first(char **field, const char *text)
{
    if (!*field)
        *field = memory_string(text);
}

static void reject(struct parser *parser)
{
    (void)XML_StopParser(parser->expat, XML_FALSE); /* Fails only if it has stopped already. */
}

static bool parse_size(const char *text, uint64_t *size)
{
    char *end;
    errno = 0;
    *size = strtoull(text, &end, 10);
    return isdigit((unsigned char)text[0]) && *end == '\0' && errno == 0;
}

/* Fractions of a second are dropped, as they are from the headers of an object. */
static bool parse_time(const char *text, int64_t *time_ns)
{
    struct tm parts = {0};
    if (!strptime(text, "%Y-%m-%dT%H:%M:%S", &parts) || parts.tm_year < 70 ||
        parts.tm_year + 1900 > YEAR_MAX)
        return false;
    *time_ns = timegm(&parts) * SECOND_NS;
    return true;
}

static void end_entry_element(struct parser *parser, const char *name, const char *text)
{
    struct s3_entry *entry = &parser->document->entries[parser->document->count - 1];
    if (parser->depth == 2) {
        parser->in_entry = false;
        if (!entry->key || !parser->has_size || !parser->has_time)
            reject(parser);
    } else if (strcmp(name, "Key") == 0) {
        keep_first(&entry->key, text);
    } else if (strcmp(name, "Size") == 0) {
        parser->has_size = parse_size(text, &entry->info.size);
    } else if (strcmp(name, "LastModified") == 0) {
        parser->has_time = parse_time(text, &entry->info.modified_ns);
    } else if (strcmp(name, "StorageClass") == 0) {
        snprintf(entry->info.storage_class, sizeof entry->info.storage_class, "%s", text);
    }
}

static void end_other_element(struct s3_document *document, const char *name, const char *text)
{
    /* Deleting a missing key is no failure. */
    bool excused = s3_xml_is(document->root, "DeleteResult") && strcmp(text, "NoSuchKey") == 0;
    if (strcmp(name, "Code") == 0 && !excused)
        keep_first(&document->code, text);
    else if (strcmp(name, "Message") == 0)
        keep_first(&document->message, text);
    else if (strcmp(name, "Region") == 0)
        keep_first(&document->region, text);
    else if (strcmp(name, "IsTruncated") == 0)
        keep_first(&document->truncated, text);
    else if (strcmp(name, "NextContinuationToken") == 0)
        keep_first(&document->token, text);
    else if (strcmp(name, "EncodingType") == 0)
        keep_first(&document->encoding, text);
}

static void start_element(void *context, const char *name, const char **attributes)
{
    (void)attributes;
    struct parser *parser = context;
    struct s3_document *document = parser->document;
    parser->depth++;
    parser->text.length = 0;
    keep_first(&document->root, name);
    if (parser->depth == 2 && strcmp(name, "Contents") == 0) {
        APPEND(document->entries, document->count, (struct s3_entry){0});
        parser->in_entry = true;
        parser->has_size = false;
        parser->has_time = false;
    }
}

static void end_element(void *context, const char *name)
{
    struct parser *parser = context;
    buffer_put_u8(&parser->text, 0);
    if (parser->in_entry)
        end_entry_element(parser, name, (const char *)parser->text.data);
    else
        end_other_element(parser->document, name, (const char *)parser->text.data);
    parser->text.length = 0;
    parser->depth--;
}

static void add_text(void *context, const char *text, int length)
{
    buffer_put(&((struct parser *)context)->text, text, length);
}

/* S3 sends no document types, and only they can define entities. */
static void start_doctype(void *context, const char *name, const char *system, const char *public,
                          int internal)
{
    (void)name;
    (void)system;
    (void)public;
    (void)internal;
    reject(context);
}

static bool decode_key(char *key)
{
    char *out = key;
    for (const char *at = key; *at; at++) {
        uint8_t byte = *at == '+' ? ' ' : *at;
        if (*at == '%') {
            if (!isxdigit((unsigned char)at[1]) || !isxdigit((unsigned char)at[2]))
                return false;
            byte = strtoul((char[]){at[1], at[2], '\0'}, NULL, 16);
            at += 2;
        }
        if (byte == 0)
            return false;
        *out++ = (char)byte;
    }
    *out = '\0';
    return true;
}

bool s3_xml_parse(const void *text, size_t length, struct s3_document *document)
{
    /* A server that is slow to answer may send blanks first, to keep the connection open. */
    const char *start = text;
    for (; length > 0 && isspace((unsigned char)*start); length--)
        start++;
    if (length == 0 || length > INT_MAX || *start != '<')
        return false;

    struct parser parser = {.expat = XML_ParserCreate(NULL), .document = document};
    REQUIRE(parser.expat);
    XML_SetUserData(parser.expat, &parser);
    XML_SetElementHandler(parser.expat, start_element, end_element);
    XML_SetCharacterDataHandler(parser.expat, add_text);
    XML_SetStartDoctypeDeclHandler(parser.expat, start_doctype);
    bool good = XML_Parse(parser.expat, start, (int)length, XML_TRUE) == XML_STATUS_OK;
    XML_ParserFree(parser.expat);
    buffer_free(&parser.text);

    for (size_t i = 0; good && i < document->count && s3_xml_is(document->encoding, "url"); i++)
        good = decode_key(document->entries[i].key);
    if (!good)
        s3_document_free(document);
    return good;
}

void s3_xml_escape(struct buffer *buffer, const char *text)
{
    for (const char *at = text; *at; at++) {
        if (strchr("&<>\"'", *at))
            buffer_printf(buffer, "&#%d;", *at);
        else
            buffer_put_u8(buffer, *at);
    }
}
