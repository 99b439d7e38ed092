#include "backend/model/live/evidence_csv.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <string.h>

#include "backend/base/map.h"
#include "backend/base/tabular.h"
#include "backend/base/text.h"

#define DAILY_SPAN_DAYS 30
#define DRIVES_MAX 10000000
#define ABSENT SIZE_MAX

enum column {
    MODEL,
    AGE_YEAR,
    AGE_DAYS,
    DRIVE_DAYS,
    FAILURES,
    SERIAL,
    FAILURE,
    HOURS,
    COLUMNS,
};

static const char *const column_names[COLUMNS] = {
    "model",    "age_year",      "age_days", "drive_days",
    "failures", "serial_number", "failure",  "smart_9_raw",
};

/* A failed disk often reports no hours on its last day, and dropping it would flatter its model. */
struct drive {
    double age_days;    /* the greatest seen; negative if none */
    char *failed_model; /* if it failed on a day without hours */
};

struct evidence_csv {
    struct evidence read;
    struct map drives; /* by the hash of model and serial number */

    /* The present file. */
    struct tabular *table;
    size_t places[COLUMNS];
    size_t header_cells;
    bool daily;
    uint64_t rows;
    struct evidence summary;
    const char *missing; /* from the line that came nearest to being a header */
    size_t most_found;
};

struct evidence_csv *evidence_csv_new(void)
{
    return NEW(struct evidence_csv);
}

void evidence_csv_free(struct evidence_csv *reader)
{
    MAP_EACH (slot, &reader->drives) {
        struct drive *drive = slot->value;
        free(drive->failed_model);
        free(drive);
    }
    map_free(&reader->drives);
    if (reader->table)
        tabular_free(reader->table);
    evidence_free(&reader->summary);
    evidence_free(&reader->read);
    free(reader);
}

/* Only letters and digits count, so "Drive Days" is drive_days; and "Age (years)" is age_year. */
static bool is_named(const char *cell, enum column column)
{
    const char *name = column_names[column];

    for (; *cell; cell++) {
        name += *name == '_';
        if (!isalnum((unsigned char)*cell))
            continue;
        if (tolower((unsigned char)*cell) == *name)
            name++;
        else if (*name || column != AGE_YEAR || tolower((unsigned char)*cell) != 's')
            return false;
    }
    return !*name;
}

static const char *first_missing(const struct evidence_csv *reader)
{
    const size_t *places = reader->places;

    if (places[MODEL] == ABSENT)
        return column_names[MODEL];
    if (!reader->daily && places[AGE_YEAR] == ABSENT && places[AGE_DAYS] == ABSENT)
        return "age_year or age_days";
    for (enum column column = reader->daily ? SERIAL : DRIVE_DAYS;
         column <= (reader->daily ? HOURS : FAILURES); column++) {
        if (places[column] == ABSENT)
            return column_names[column];
    }
    return NULL;
}

static int on_header(void *context, const struct tabular_row *row, struct error *error)
{
    struct evidence_csv *reader = context;
    const char *twice = NULL;
    size_t found = 0;

    for (enum column column = 0; column < COLUMNS; column++) {
        reader->places[column] = ABSENT;
        for (size_t i = 0; i < row->count; i++) {
            if (!is_named(row->cells[i], column))
                continue;
            twice = reader->places[column] == ABSENT ? twice : column_names[column];
            reader->places[column] = i;
            found++;
        }
    }
    reader->daily = reader->places[SERIAL] != ABSENT && reader->places[DRIVE_DAYS] == ABSENT;
    reader->header_cells = row->count;

    const char *missing = first_missing(reader);
    if (missing && found > reader->most_found) {
        reader->most_found = found;
        reader->missing = missing;
    }
    if (!missing && twice)
        return error_set(error, -EINVAL, "there are two columns named %s", twice);
    return !missing;
}

static const char *cell(const struct evidence_csv *reader, const struct tabular_row *row,
                        enum column column)
{
    return reader->places[column] < row->count ? row->cells[reader->places[column]] : "";
}

static int number(const struct evidence_csv *reader, const struct tabular_row *row,
                  enum column column, double *value, struct error *error)
{
    int result = tabular_number(row, reader->places[column], value, error);

    return result < 0 ? error_wrap(error, result, "%s", column_names[column]) : 0;
}

static int summary_row(struct evidence_csv *reader, const struct tabular_row *row,
                       const char *model, struct error *error)
{
    enum column age = reader->places[AGE_DAYS] != ABSENT ? AGE_DAYS : AGE_YEAR;
    struct evidence_span span = {.days = age == AGE_DAYS ? 1 : DAYS_PER_YEAR};

    if (!*cell(reader, row, age) && (!*model || strcasestr(model, "total")))
        return 0;
    TRY(number(reader, row, age, &span.age_days, error));
    TRY(number(reader, row, DRIVE_DAYS, &span.disk_days, error));
    TRY(number(reader, row, FAILURES, &span.failures, error));
    if (span.failures != floor(span.failures))
        return error_set(error, -EINVAL, "failures: '%s' is not a whole number",
                         cell(reader, row, FAILURES));
    span.age_days *= span.days;
    return evidence_add(&reader->summary, model, span, error);
}

static int add_day(struct evidence_csv *reader, const char *model, double age_days, bool failed,
                   struct error *error)
{
    double start = floor(age_days / DAILY_SPAN_DAYS) * DAILY_SPAN_DAYS;

    return evidence_add(&reader->read, model,
                        (struct evidence_span){start, DAILY_SPAN_DAYS, 1, failed}, error);
}

/* FNV-1a. */
static uint64_t hash(uint64_t value, const char *text)
{
    for (; *text; text++)
        value = (value ^ (uint8_t)*text) * 0x100000001b3;
    return value;
}

static int daily_row(struct evidence_csv *reader, const struct tabular_row *row, const char *model,
                     struct error *error)
{
    double failed;
    double hours = INFINITY;

    TRY(number(reader, row, FAILURE, &failed, error));
    if (failed != 0 && failed != 1)
        return error_set(error, -EINVAL, "failure: '%s' is neither 0 nor 1",
                         cell(reader, row, FAILURE));
    if (*cell(reader, row, HOURS))
        TRY(number(reader, row, HOURS, &hours, error));

    uint64_t key = hash(hash(0xcbf29ce484222325, model), cell(reader, row, SERIAL));
    struct drive *drive = map_get(&reader->drives, key);
    if (!drive) {
        if (reader->drives.count == DRIVES_MAX)
            return error_set(error, -E2BIG, "there are over %d drives", DRIVES_MAX);
        drive = NEW(struct drive);
        drive->age_days = -1;
        map_put(&reader->drives, key, drive);
    }
    /* Some firmware keeps other things in that counter. */
    if (hours / 24 <= EVIDENCE_AGE_DAYS_MAX) {
        drive->age_days = MAX(drive->age_days, hours / 24);
        return add_day(reader, model, hours / 24, failed == 1, error);
    }
    if (failed == 1 && !drive->failed_model)
        drive->failed_model = memory_string(model);
    return 0;
}

static bool is_utf8(const char *text)
{
    const char *at = text;

    while (*at && isascii((unsigned char)*at))
        at++;
    if (!*at)
        return true;

    AUTO(free) char *valid = text_valid(text);
    return strcmp(valid, text) == 0;
}

static int on_row(void *context, const struct tabular_row *row, struct error *error)
{
    struct evidence_csv *reader = context;
    const char *model = cell(reader, row, MODEL);

    /* A comment, or the header again where files were joined. */
    if (row->cells[0][0] == '#' || is_named(model, MODEL))
        return 0;
    for (size_t i = reader->header_cells; i < row->count; i++) {
        if (*row->cells[i])
            return error_set(error, -EINVAL,
                             "there are %zu cells, but the header has %zu; quote any cell that "
                             "holds a '%c'",
                             row->count, reader->header_cells, row->separator);
    }
    if (!is_utf8(model))
        return error_set(error, -EILSEQ, "the model is not in UTF-8; save the file as CSV UTF-8");
    reader->rows++;
    return reader->daily ? daily_row(reader, row, model, error)
                         : summary_row(reader, row, model, error);
}

/* A summary's row covers the ages up to its model's next row, and a year at most. */
static void stretch_spans(struct evidence_model *model)
{
    for (size_t i = 0; i < model->span_count && model->span_count > 1; i++) {
        struct evidence_span *span = &model->spans[i];
        span->days = i + 1 < model->span_count
                         ? MIN(span[1].age_days - span->age_days, DAYS_PER_YEAR)
                         : span[-1].days;
    }
}

static int end_file(struct evidence_csv *reader, struct error *error)
{
    if (reader->rows == 0)
        return error_set(error, -EINVAL, "there are no rows below the header");
    for (size_t i = 0; i < reader->summary.model_count; i++)
        stretch_spans(&reader->summary.models[i]);
    TRY(evidence_merge(&reader->read, &reader->summary, error));

    tabular_free(reader->table);
    evidence_free(&reader->summary);
    *reader = (struct evidence_csv){.read = reader->read, .drives = reader->drives};
    return 0;
}

int evidence_csv_feed(struct evidence_csv *reader, const void *data, size_t length,
                      struct error *error)
{
    if (!reader->table)
        reader->table = tabular_new((struct tabular_handler){on_header, on_row, reader});

    int result = tabular_feed(reader->table, data, length, error);
    if (result == -ENOMSG && reader->missing)
        return error_set(error, -EINVAL, "the header has no column named %s", reader->missing);
    if (result == -ENOMSG)
        return error_set(error, -EINVAL,
                         "there is no header with the columns model, age_year or age_days, "
                         "drive_days and failures, nor those of Backblaze's Drive Stats");
    return result == 0 && length == 0 ? end_file(reader, error) : result;
}

/* The age at which most of a model's disks were seen; 0 if none was. */
static double usual_age(const struct evidence *evidence, const char *name)
{
    const struct evidence_model *model = evidence_match(evidence, name, true);
    struct evidence_span most = {0};

    for (size_t i = 0; model && i < model->span_count; i++) {
        if (model->spans[i].disk_days > most.disk_days)
            most = model->spans[i];
    }
    return most.age_days;
}

int evidence_csv_finish(struct evidence_csv *reader, struct evidence *evidence, struct error *error)
{
    MAP_EACH (slot, &reader->drives) {
        const struct drive *drive = slot->value;
        if (!drive->failed_model)
            continue;

        double age_days =
            drive->age_days >= 0 ? drive->age_days : usual_age(&reader->read, drive->failed_model);
        TRY(add_day(reader, drive->failed_model, age_days, true, error));
    }
    if (reader->read.model_count == 0)
        return error_set(error, -EINVAL, "no row gives the age of a disk");
    return evidence_merge(evidence, &reader->read, error);
}
