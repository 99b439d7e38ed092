#include "fs/cli/common/evidence_files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/model/live/evidence_csv.h"
#include "fs/cli/common/meter.h"

#define PIECE_BYTES (256 * KIB)

struct reading {
    struct evidence_csv *reader;
    char **files; /* "-" is standard input */
    size_t count;
    const struct progress *progress;
    uint64_t done_bytes;
    uint64_t total_bytes;
};

static void reading_free(struct reading *reading)
{
    for (size_t i = 0; i < reading->count; i++)
        free(reading->files[i]);
    free(reading->files);
    evidence_csv_free(reading->reader);
}

static int read_stream(struct reading *reading, int fd, const char *name, struct error *error)
{
    AUTO(free) char *piece = NEW_ARRAY(char, PIECE_BYTES);
    ssize_t length;

    do {
        length = TEMP_FAILURE_RETRY(read(fd, piece, PIECE_BYTES));
        if (length < 0)
            return error_system(error, -errno, "cannot read %s", name);

        int result = evidence_csv_feed(reading->reader, piece, (size_t)length, error);
        if (result < 0)
            return error_wrap(error, result, "%s", name);
        reading->done_bytes += length;
        TRY(progress_report(reading->progress, "reading failure rates", reading->done_bytes,
                            reading->total_bytes));
    } while (length > 0);
    return 0;
}

static int read_file(struct reading *reading, const char *path, struct error *error)
{
    if (strcmp(path, "-") == 0)
        return read_stream(reading, STDIN_FILENO, "standard input", error);
    AUTO_FD int fd = io_open(AT_FDCWD, path, O_RDONLY, 0);

    if (fd < 0)
        return error_system(error, fd, "cannot open %s", path);
    return read_stream(reading, fd, path, error);
}

/* Takes over `path`. Whatever is wrong with the file shows when it is opened. */
static void add_file(struct reading *reading, char *path)
{
    struct stat status;

    if (stat(path, &status) == 0)
        reading->total_bytes += status.st_size;
    APPEND(reading->files, reading->count, path);
}

/* Archives made on a Mac leave hidden files of the same names. */
static int is_csv(const struct dirent *entry)
{
    const char *dot = strrchr(entry->d_name, '.');

    return entry->d_name[0] != '.' && dot && strcasecmp(dot, ".csv") == 0;
}

static int add_directory(struct reading *reading, const char *path, struct error *error)
{
    AUTO(free) struct dirent **entries = NULL;
    int count = scandir(path, &entries, is_csv, alphasort);

    if (count < 0)
        return error_system(error, -errno, "cannot list %s", path);
    if (count == 0)
        return error_set(error, -ENOENT, "%s holds no .csv file", path);
    for (int i = 0; i < count; i++) {
        add_file(reading, memory_format("%s/%s", path, entries[i]->d_name));
        free(entries[i]);
    }
    return 0;
}

int evidence_files_read(const struct cli *cli, const char *option, struct evidence *evidence,
                        struct error *error)
{
    AUTO(meter_stop) struct meter *meter = meter_watch(NULL);
    __attribute__((cleanup(reading_free))) struct reading reading = {
        .reader = evidence_csv_new(), .progress = meter_progress(meter)};

    const char *path;
    for (size_t i = 0; (path = cli_value_at(cli, option, i)); i++) {
        struct stat status;
        if (strcmp(path, "-") != 0 && stat(path, &status) == 0 && S_ISDIR(status.st_mode))
            TRY(add_directory(&reading, path, error));
        else
            add_file(&reading, memory_string(path));
    }
    for (size_t i = 0; i < reading.count; i++)
        TRY(read_file(&reading, reading.files[i], error));
    return evidence_csv_finish(reading.reader, evidence, error);
}
