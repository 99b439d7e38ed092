/*
 * This reads INI itself, because inih does less than these files need: it gives a line's name and
 * value but not its indentation, by which AWS nests "s3 =" blocks; it reports no section that is
 * empty; and it takes lines of 200 bytes, where a session token has over a thousand, unless a
 * global that only some distributions' builds have is changed.
 */
#include "backend/object/profile.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "backend/base/decoder.h"
#include "backend/base/file.h"
#include "backend/base/tabular.h"

#define FILE_MAX (4 * MIB)
#define BLANKS " \t"

static const struct {
    const char *name;
    enum profile_field field;
} field_names[] = {
    {"access_key_id", PROFILE_ACCESS_KEY}, {"secret_access_key", PROFILE_SECRET_KEY},
    {"session_token", PROFILE_TOKEN},      {"region", PROFILE_REGION},
    {"default_region", PROFILE_REGION},    {"endpoint_url", PROFILE_ENDPOINT},
    {"endpoint_url_s3", PROFILE_ENDPOINT}, {"ca_bundle", PROFILE_CA_BUNDLE},
    {"services", PROFILE_SERVICES},
};

static const char *const unsupported_names[] = {"role_arn", "credential_process", "sso_session",
                                                "sso_start_url"};

struct reader {
    const char *kind; /* the word that may stand before the name in a section's heading */
    const char *name;
    struct profile *profile;
    bool inside;
    size_t block_indent; /* lines indented at least this far belong to "s3 =" or the like */
    bool block_is_s3;
};

static void set_value(char **value, const char *text)
{
    if (*value)
        explicit_bzero(*value, strlen(*value));
    free(*value);
    *value = text ? memory_string(text) : NULL;
}

void profile_free(struct profile *profile)
{
    for (size_t i = 0; i < PROFILE_FIELDS; i++)
        set_value(&profile->values[i], NULL);
}

/* Marks and spaces that editors and web pages add unseen become blanks, and lines end in LF. */
static void normalise(struct buffer *text)
{
    static const char *const unseen[] = {"\xef\xbb\xbf", "\xe2\x80\x8b", "\xc2\xa0", "\x1a"};
    buffer_put_u8(text, 0);
    char *data = (char *)text->data;
    for (size_t i = 0; i < COUNT_OF(unseen); i++) {
        for (char *at = data; (at = strstr(at, unseen[i]));)
            memset(at, ' ', strlen(unseen[i]));
    }
    for (char *at = data; (at = strchr(at, '\r'));)
        *at = at[1] == '\n' ? ' ' : '\n';
}

static char *trim(char *text)
{
    text += strspn(text, BLANKS);
    for (size_t end = strlen(text); end > 0 && strchr(BLANKS, text[end - 1]); end--)
        text[end - 1] = '\0';
    return text;
}

/* Drops quotes, or a comment that follows a blank. */
static char *bare_value(char *text)
{
    text = trim(text);
    char *closing = text[0] == '"' || text[0] == '\'' ? strchr(text + 1, text[0]) : NULL;
    if (closing) {
        *closing = '\0';
        return text + 1;
    }
    for (char *at = text; *at; at++) {
        if (strchr(BLANKS, at[0]) && (at[1] == '#' || at[1] == ';'))
            at[1] = '\0';
    }
    return trim(text);
}

static char *after_word(char *text, const char *word)
{
    size_t length = strlen(word);
    if (strncasecmp(text, word, length) != 0 || strspn(text + length, BLANKS) == 0)
        return text;
    return trim(text + length);
}

static void take_setting(struct profile *profile, const char *name, const char *value)
{
    if (strncasecmp(name, "aws_", strlen("aws_")) == 0)
        name += strlen("aws_");
    for (size_t i = 0; i < COUNT_OF(field_names); i++) {
        if (strcasecmp(name, field_names[i].name) == 0)
            set_value(&profile->values[field_names[i].field], value);
    }
    for (size_t i = 0; i < COUNT_OF(unsupported_names); i++) {
        if (strcasecmp(name, unsupported_names[i]) == 0)
            profile->unsupported = unsupported_names[i];
    }
}

static bool read_heading(struct reader *reader, char *text)
{
    char *end = strchr(text, ']');
    if (!end)
        return false;
    *end = '\0';
    char *heading = trim(text);
    char *name = after_word(heading, reader->kind);
    bool right_kind = name != heading || strcmp(reader->kind, "profile") == 0;
    reader->inside = right_kind && strcmp(bare_value(name), reader->name) == 0;
    reader->profile->found |= reader->inside;
    reader->block_indent = 0;
    return true;
}

static bool read_line(struct reader *reader, char *line)
{
    size_t indent = strspn(line, BLANKS);
    line = trim(line);
    if (line[0] == '\0' || line[0] == '#' || line[0] == ';')
        return true;
    if (line[0] == '[')
        return read_heading(reader, line + 1);
    char *separator = strpbrk(line, "=:");
    if (!separator)
        return !reader->inside; /* Other profiles may be for tools with a richer syntax. */
    *separator = '\0';
    const char *name = after_word(trim(line), "export");
    const char *value = bare_value(separator + 1);

    bool nested = reader->block_indent > 0 && indent >= reader->block_indent;
    if (!nested) {
        reader->block_indent = value[0] == '\0' ? indent + 1 : 0;
        reader->block_is_s3 = strcasecmp(name, "s3") == 0;
    }
    if (reader->inside && value[0] != '\0' && (!nested || reader->block_is_s3))
        take_setting(reader->profile, name, value);
    return true;
}

/* Returns the number of the first line that makes no sense, or 0. */
static size_t read_lines(struct reader *reader, const struct buffer *text)
{
    AUTO(free) char *copy = memory_copy(text->data, text->length);
    REQUIRE(copy);
    char *rest = copy;
    size_t bad_line = 0;
    char *line;
    for (size_t number = 1; bad_line == 0 && (line = strsep(&rest, "\n")); number++)
        bad_line = read_line(reader, line) ? 0 : number;
    explicit_bzero(copy, text->length);
    return bad_line;
}

/* The table of keys that the AWS console has people download. */
struct key_table {
    struct profile *profile;
    size_t columns[2]; /* of the access key and the secret one */
    size_t rows;
    bool found;
};

static int take_header(void *context, const struct tabular_row *row, struct error *error)
{
    static const char *const names[] = {"Access key ID", "Secret access key"};
    struct key_table *table = context;
    (void)error;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        size_t column = 0;
        while (column < row->count && strcasecmp(row->cells[column], names[i]) != 0)
            column++;
        if (column == row->count)
            return 0;
        table->columns[i] = column;
    }
    table->found = true;
    return 1;
}

static int take_keys(void *context, const struct tabular_row *row, struct error *error)
{
    struct key_table *table = context;
    if (table->rows++ > 0)
        return error_set(error, -EINVAL, "there are several rows of keys; keep one");
    for (size_t i = 0; i < COUNT_OF(table->columns); i++)
        if (table->columns[i] < row->count && row->cells[table->columns[i]][0])
            set_value(&table->profile->values[PROFILE_ACCESS_KEY + i],
                      row->cells[table->columns[i]]);
    return 0;
}

/* Returns 1, or 0 if the text is no such table. */
static int read_table(const char *text, struct profile *profile, struct error *error)
{
    struct key_table table = {.profile = profile};
    struct error cause = {0};
    AUTO(tabular_free)
    struct tabular *reader = tabular_new((struct tabular_handler){take_header, take_keys, &table});
    int result = tabular_feed(reader, text, strlen(text), &cause);
    if (result == 0)
        result = tabular_feed(reader, NULL, 0, &cause);
    return table.found && result < 0 ? error_set(error, -EINVAL, "%s", cause.message) : table.found;
}

static int load_text(const char *path, struct buffer *text, struct error *error)
{
    AUTO_BUFFER struct buffer file = {0};
    int result = file_load(AT_FDCWD, path, FILE_MAX, &file);
    if (result < 0)
        return error_system(error, result, "cannot read %s", path);
    result = decoder_whole(&file, text, error);
    if (file.data)
        explicit_bzero(file.data, file.length);
    return result < 0 ? error_wrap(error, -EINVAL, "%s", path) : 0;
}

int profile_load(const char *path, const char *name, struct profile *profile, struct error *error)
{
    AUTO_BUFFER struct buffer text = {0};
    TRY(load_text(path, &text, error));
    normalise(&text);
    int table = strcasestr((char *)text.data, "access key id")
                    ? read_table((char *)text.data, profile, error)
                    : 0;
    if (table != 0) {
        explicit_bzero(text.data, text.length);
        return table < 0 ? error_wrap(error, table, "%s", path) : 0;
    }

    struct reader reader = {.kind = "profile", .name = name, .profile = profile, .inside = true};
    size_t bad_line = read_lines(&reader, &text);
    if (bad_line == 0 && profile->values[PROFILE_SERVICES]) {
        AUTO_PROFILE struct profile services = {0};
        reader = (struct reader){"services", profile->values[PROFILE_SERVICES], &services, false, 0,
                                 false};
        bad_line = read_lines(&reader, &text);
        if (services.values[PROFILE_ENDPOINT])
            set_value(&profile->values[PROFILE_ENDPOINT], services.values[PROFILE_ENDPOINT]);
    }
    explicit_bzero(text.data, text.length);
    if (bad_line > 0)
        return error_set(error, -EINVAL,
                         "%s, line %zu: expected [PROFILE] or a setting such as "
                         "aws_access_key_id = VALUE",
                         path, bad_line);
    return 0;
}
