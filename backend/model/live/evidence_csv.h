/*
 * Reads evidence from CSV, streamed. A file is one of:
 *   a summary:    model, age_year or age_days, drive_days, failures
 *   Drive Stats:  a row for each disk and day, with serial_number, model, failure and smart_9_raw
 */
#ifndef TIERFS_MODEL_LIVE_EVIDENCE_CSV_H
#define TIERFS_MODEL_LIVE_EVIDENCE_CSV_H

#include "backend/model/live/evidence.h"

struct evidence_csv;

struct evidence_csv *evidence_csv_new(void);
void evidence_csv_free(struct evidence_csv *reader);
DEFINE_AUTO(evidence_csv_free)

/* A `length` of 0 ends a file, and another may follow. After an error, only free the reader. */
int evidence_csv_feed(struct evidence_csv *reader, const void *data, size_t length,
                      struct error *error);

/* Once, after the last file. Adds all that was read to `evidence`. */
int evidence_csv_finish(struct evidence_csv *reader, struct evidence *evidence,
                        struct error *error);

#endif
