#include "fs/cli/evidence_files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/model/evidence_csv.h"

#define PIECE_BYTES (256 * KIB)

static int read_stream(struct evidence_csv *reader, int fd, const char *name, struct error *error)
{
    AUTO(free) char *piece = NEW_ARRAY(char, PIECE_BYTES);
    ssize_t length;

    do {
        length = TEMP_FAILURE_RETRY(read(fd, piece, PIECE_BYTES));
        if (length < 0)
            return error_system(error, -errno, "cannot read %s", name);

        int result = evidence_csv_feed(reader, piece, (size_t)length, error);
        if (result < 0)
            return error_wrap(error, result, "%s", name);
    } while (length > 0);
    return 0;
}

static int read_file(struct evidence_csv *reader, const char *path, struct error *error)
{
    AUTO_FD int fd = io_open(AT_FDCWD, path, O_RDONLY, 0);

    if (fd < 0)
        return error_system(error, fd, "cannot open %s", path);
    return read_stream(reader, fd, path, error);
}

/* Archives made on a Mac leave hidden files of the same names. */
static int is_csv(const struct dirent *entry)
{
    const char *dot = strrchr(entry->d_name, '.');

    return entry->d_name[0] != '.' && dot && strcasecmp(dot, ".csv") == 0;
}

static int read_directory(struct evidence_csv *reader, const char *path, struct error *error)
{
    AUTO(free) struct dirent **entries = NULL;
    int count = scandir(path, &entries, is_csv, alphasort);
    int result = 0;

    if (count < 0)
        return error_system(error, -errno, "cannot list %s", path);
    if (count == 0)
        return error_set(error, -ENOENT, "%s holds no .csv file", path);
    for (int i = 0; i < count; i++) {
        AUTO(free) char *file = memory_format("%s/%s", path, entries[i]->d_name);
        if (result == 0)
            result = read_file(reader, file, error);
        free(entries[i]);
    }
    return result;
}

int evidence_files_read(const char *const *paths, size_t count, struct evidence *evidence,
                        struct error *error)
{
    AUTO(evidence_csv_free) struct evidence_csv *reader = evidence_csv_new();

    for (size_t i = 0; i < count; i++) {
        struct stat status;
        if (strcmp(paths[i], "-") == 0)
            TRY(read_stream(reader, STDIN_FILENO, "standard input", error));
        else if (stat(paths[i], &status) == 0 && S_ISDIR(status.st_mode))
            TRY(read_directory(reader, paths[i], error));
        else
            TRY(read_file(reader, paths[i], error));
    }
    return evidence_csv_finish(reader, evidence, error);
}
