#include "backend/meta/tables/redo.h"

/* Each change is the address of its statement and its values, or NULL and a script. */

void redo_add_statement(struct buffer *log, const char *text, const struct sql_value *values)
{
    size_t count = 0;
    while (values[count].kind != SQL_KIND_END)
        count++;
    buffer_put(log, &text, sizeof text);
    buffer_put_blob(log, values, (count + 1) * sizeof *values);
    for (size_t i = 0; i < count; i++) {
        if (values[i].kind == SQL_KIND_BLOB)
            buffer_put_blob(log, values[i].data, values[i].integer);
        if (values[i].kind == SQL_KIND_TEXT && values[i].data)
            buffer_put_blob(log, values[i].data, strlen(values[i].data) + 1);
    }
}

void redo_add_script(struct buffer *log, const char *text)
{
    const char *no_statement = NULL;
    buffer_put(log, &no_statement, sizeof no_statement);
    buffer_put_blob(log, text, strlen(text) + 1);
}

struct redo_change redo_next(struct cursor *cursor)
{
    const char *text;
    size_t length;
    cursor_copy(cursor, &text, sizeof text);
    const void *body = cursor_blob(cursor, &length);
    if (!text)
        return (struct redo_change){.text = body};
    struct sql_value *values = memory_copy(body, length);
    for (struct sql_value *value = values; value->kind != SQL_KIND_END; value++)
        if (value->kind == SQL_KIND_BLOB || (value->kind == SQL_KIND_TEXT && value->data))
            value->data = cursor_blob(cursor, &length);
    return (struct redo_change){text, values};
}
