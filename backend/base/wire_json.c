#include "backend/base/wire.h"

#include <string.h>

json_t *wire_get(const json_t *object, const char *path)
{
    size_t length = strcspn(path, ".");
    json_t *member = json_object_getn(object, path, length);
    return path[length] ? wire_get(member, path + length + 1) : member;
}

const char *wire_text(const json_t *object, const char *path)
{
    const char *text = json_string_value(wire_get(object, path));
    return text ? text : "";
}

int64_t wire_integer(const json_t *object, const char *path)
{
    const json_t *value = wire_get(object, path);
    return json_is_real(value) ? (int64_t)json_real_value(value) : json_integer_value(value);
}

struct units_text wire_size(const json_t *object, const char *path)
{
    return units_size(MAX(wire_integer(object, path), 0));
}
