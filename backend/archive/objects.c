/* Naming, listing and fetching the objects of a backup, for which it need not be open. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "backend/archive/private.h"

int archive_get(struct object_store *store, const char *key, size_t limit, struct buffer *contents,
                struct error *error)
{
    int result = object_get(store, key, limit, contents, error);
    if (result == -EFBIG || result == -EIO || result == -EUCLEAN)
        return error_wrap(error, -EBADMSG, "%s is damaged", key);
    return result;
}

struct archive_key archive_numbered_key(const char *prefix, uint64_t number)
{
    struct archive_key key;
    snprintf(key.text, sizeof key.text, "%s%016" PRIx64, prefix, number);
    return key;
}

bool archive_parse_key(const char *prefix, const char *key, uint64_t *number)
{
    size_t length = strlen(prefix);
    if (strncmp(key, prefix, length) != 0)
        return false;
    *number = strtoull(key + length, NULL, 16);
    return strcmp(archive_numbered_key(prefix, *number).text, key) == 0;
}

struct numbers {
    const char *prefix;
    uint64_t *numbers;
    size_t count;
};

static int collect_number(void *context, const char *key, const struct object_info *info,
                          struct error *error)
{
    struct numbers *found = context;
    uint64_t number;
    (void)info, (void)error;
    if (archive_parse_key(found->prefix, key, &number))
        APPEND(found->numbers, found->count, number);
    return 0;
}

int archive_list_numbers(struct object_store *store, const char *prefix, uint64_t after,
                         uint64_t **numbers, size_t *count, struct error *error)
{
    struct numbers found = {.prefix = prefix};
    struct archive_key start = archive_numbered_key(prefix, after);
    int result =
        object_list(store, prefix, after ? start.text : NULL, collect_number, &found, error);
    if (result < 0) {
        free(found.numbers);
        return result;
    }
    *numbers = found.numbers;
    *count = found.count;
    return 0;
}

bool archive_is_damage(int code)
{
    return code == -ENOENT || code == -EBADMSG;
}
