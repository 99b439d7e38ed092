#include "backend/restore/name_list.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "backend/base/io.h"

DEFINE_AUTO(closedir)

static int compare_names(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

int name_list_read(struct name_list *listing, int directory)
{
    name_list_free(listing);
    int fd = io_open(directory, ".", O_RDONLY | O_DIRECTORY, 0);
    TRY(fd);
    AUTO(closedir) DIR *stream = fdopendir(fd);
    if (!stream) {
        int failure = -errno;
        io_close(&fd);
        return failure;
    }
    for (const struct dirent *entry; (errno = 0, entry = readdir(stream));)
        APPEND(listing->names, listing->count, memory_string(entry->d_name));
    TRY(-errno);
    if (listing->count > 0)
        qsort(listing->names, listing->count, sizeof *listing->names, compare_names);
    return 0;
}

bool name_list_has(const struct name_list *listing, const char *name)
{
    return listing->count > 0 &&
           bsearch(&name, listing->names, listing->count, sizeof *listing->names, compare_names);
}

void name_list_free(struct name_list *listing)
{
    for (size_t i = 0; i < listing->count; i++)
        free(listing->names[i]);
    free(listing->names);
    *listing = (struct name_list){0};
}
