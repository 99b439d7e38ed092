#include "backend/base/path.h"

#include <libgen.h>
#include <string.h>

char *path_absolute(const char *path)
{
    char *real = *path ? realpath(path, NULL) : NULL;
    if (real)
        return real;
    AUTO(free) char *for_parent = memory_string(path);
    AUTO(free) char *for_name = memory_string(path);
    const char *parent = dirname(for_parent);
    if (!*path || strcmp(parent, path) == 0)
        return memory_string(path);
    AUTO(free) char *start = path_absolute(parent);
    return memory_format("%s/%s", strcmp(start, "/") == 0 ? "" : start, basename(for_name));
}

bool path_within(const char *path, const char *directory)
{
    size_t length = strlen(directory);
    return length > 0 && strncmp(path, directory, length) == 0 &&
           (!path[length] || path[length] == '/' || directory[length - 1] == '/');
}
