/* What has been seen of disks: the days they ran and how many failed, by model and age. */
#ifndef TIERFS_MODEL_LIVE_EVIDENCE_H
#define TIERFS_MODEL_LIVE_EVIDENCE_H

#include "backend/base/memory.h"

#define DAYS_PER_YEAR 365.25
#define EVIDENCE_AGE_DAYS_MAX 10958 /* 30 years */
#define EVIDENCE_MODELS_MAX 1000
#define EVIDENCE_NAME_MAX 127

/* The ages from `age_days` to `age_days + days`. */
struct evidence_span {
    double age_days;
    double days;
    double disk_days;
    double failures;
};

struct evidence_model {
    char name[EVIDENCE_NAME_MAX + 1];
    struct evidence_span *spans; /* by rising age */
    size_t span_count;
};

/* Starts as {0}. */
struct evidence {
    struct evidence_model *models; /* by name, ignoring case */
    size_t model_count;
};

void evidence_free(struct evidence *evidence);
#define AUTO_EVIDENCE __attribute__((cleanup(evidence_free)))

/* One space between words, and no space or full stop after them. False if it is too long. */
bool evidence_tidy_name(const char *name, char tidy[EVIDENCE_NAME_MAX + 1]);

/*
 * Adds to the model's span of the same age, or makes one. -EINVAL for figures that cannot be,
 * -E2BIG past the limits above.
 */
int evidence_add(struct evidence *evidence, const char *name, struct evidence_span span,
                 struct error *error);
int evidence_merge(struct evidence *evidence, const struct evidence *more, struct error *error);

/* The sums over all ages, as one span. */
struct evidence_span evidence_total(const struct evidence_model *model);

/*
 * The model that speaks for a disk, or NULL: the one with the longest name that stands as whole
 * words in `disk_model`. A maker's name alone counts only for a `rotating` disk.
 */
const struct evidence_model *evidence_match(const struct evidence *evidence, const char *disk_model,
                                            bool rotating);

#endif
