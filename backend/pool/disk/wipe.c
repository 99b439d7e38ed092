#include "backend/pool/disk/wipe.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/pool/disk/listing.h"

static bool goes_last(const char *name)
{
    return strcmp(name, NAME_LABEL) == 0 || strcmp(name, NAME_WITNESS) == 0 ||
           strcmp(name, NAME_SET_ASIDE) == 0;
}

static int empty_directory(int directory, const char *name, int depth)
{
    AUTO(closedir) DIR *listing = listing_open(directory, name);
    if (!listing || depth > 4)
        return -EIO;
    for (const char *entry; (entry = listing_next(listing));) {
        int result = depth == 0 && goes_last(entry) ? 0 : io_unlink(dirfd(listing), entry);
        if (result == -EISDIR) {
            TRY(empty_directory(dirfd(listing), entry, depth + 1));
            result = unlinkat(dirfd(listing), entry, AT_REMOVEDIR) < 0 ? -errno : 0;
        }
        TRY(result);
    }
    return 0;
}

static int wipe_call(int *folder, void *data)
{
    (void)data;
    TRY(empty_directory(*folder, ".", 0));
    const char *names[] = {NAME_WITNESS, NAME_LABEL};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        int result = io_unlink(*folder, names[i]);
        if (result != -ENOENT)
            TRY(result);
    }
    TRY(io_sync(*folder));
    return unlinkat(*folder, "../" POOL_FOLDER, AT_REMOVEDIR) == 0 || errno == ENOTEMPTY ? 0
                                                                                         : -errno;
}

int disk_wipe(struct drive *drive)
{
    return (int)drive_run(drive, (struct drive_request){.kind = DRIVE_CALL, .call = wipe_call});
}
