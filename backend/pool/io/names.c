#include "backend/pool/io/names.h"

#include <inttypes.h>
#include <stdio.h>

#include "backend/base/error.h"

unsigned shard_folder_of(uint64_t file)
{
    return (file >> 32) % SHARD_FOLDERS;
}

struct file_name shard_folder_name(unsigned subfolder)
{
    struct file_name name;
    REQUIRE(snprintf(name.text, sizeof name.text, NAME_SEGMENTS "/%02x", subfolder) > 0);
    return name;
}

struct file_name file_name_of(uint64_t file)
{
    if (file == FILE_IMAGE)
        return (struct file_name){"meta.db"};
    if (file == FILE_LOG)
        return (struct file_name){"meta.wal"};
    if (file == FILE_SPILL)
        return (struct file_name){"meta.spill"};
    struct file_name name;
    REQUIRE(snprintf(name.text, sizeof name.text, NAME_SEGMENTS "/%02x/%016" PRIx64,
                     shard_folder_of(file), file) > 0);
    return name;
}
