#include "backend/pool/disk/listing.h"

#include <fcntl.h>
#include <string.h>

#include "backend/base/io.h"

DIR *listing_open(int directory, const char *name)
{
    int fd = io_open(directory, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    if (!listing)
        io_close(&fd);
    return listing;
}

const char *listing_next(DIR *listing)
{
    for (const struct dirent *entry; (entry = readdir(listing));)
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            return entry->d_name;
    return NULL;
}
