#include "backend/model/live/evidence.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

/* Far more than all disks ever made have run; it keeps every sum finite and exact. */
#define DISK_DAYS_MAX 1e15

void evidence_free(struct evidence *evidence)
{
    for (size_t i = 0; i < evidence->model_count; i++)
        free(evidence->models[i].spans);
    free(evidence->models);
    *evidence = (struct evidence){0};
}

bool evidence_tidy_name(const char *name, char tidy[EVIDENCE_NAME_MAX + 1])
{
    size_t length = 0;

    for (; *name && length < EVIDENCE_NAME_MAX; name++) {
        bool no_break = strncmp(name, "\xc2\xa0", 2) == 0;
        name += no_break;
        if (!no_break && (unsigned char)*name > ' ')
            tidy[length++] = *name;
        else if (length > 0 && tidy[length - 1] != ' ')
            tidy[length++] = ' ';
    }
    while (length > 0 && (tidy[length - 1] == ' ' || tidy[length - 1] == '.'))
        length--;
    tidy[length] = 0;
    return !*name;
}

/* Where the name is, or belongs. */
static size_t model_place(const struct evidence *evidence, const char *name)
{
    size_t low = 0;
    size_t high = evidence->model_count;

    while (low < high) {
        size_t middle = (low + high) / 2;
        if (strcasecmp(evidence->models[middle].name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void add_span(struct evidence_model *model, struct evidence_span span)
{
    size_t at = model->span_count;

    while (at > 0 && model->spans[at - 1].age_days > span.age_days)
        at--;
    if (at > 0 && model->spans[at - 1].age_days == span.age_days) {
        struct evidence_span *same = &model->spans[at - 1];
        same->days = MAX(same->days, span.days);
        same->disk_days += span.disk_days;
        same->failures += span.failures;
        return;
    }
    APPEND(model->spans, model->span_count, span);
    memmove(&model->spans[at + 1], &model->spans[at], (model->span_count - 1 - at) * sizeof span);
    model->spans[at] = span;
}

static int check(const char *model, struct evidence_span span, struct error *error)
{
    if (!model[0])
        return error_set(error, -EINVAL, "the model is empty");
    if (!(span.age_days >= 0 && span.age_days <= EVIDENCE_AGE_DAYS_MAX))
        return error_set(error, -E2BIG, "an age of %.0f days is not within 30 years",
                         span.age_days);
    if (!(span.days > 0 && span.days <= 366))
        return error_set(error, -EINVAL, "a span of %g days is not within a year", span.days);
    if (!(span.disk_days >= 0 && span.disk_days <= DISK_DAYS_MAX))
        return error_set(error, -EINVAL, "%g drive days cannot be", span.disk_days);
    if (!(span.failures >= 0 && span.failures <= span.disk_days))
        return error_set(error, -EINVAL, "%g failures in %g drive days cannot be", span.failures,
                         span.disk_days);
    return 0;
}

int evidence_add(struct evidence *evidence, const char *name, struct evidence_span span,
                 struct error *error)
{
    char model[EVIDENCE_NAME_MAX + 1];

    if (!evidence_tidy_name(name, model))
        return error_set(error, -E2BIG, "the model's name is over %d bytes", EVIDENCE_NAME_MAX);
    TRY(check(model, span, error));

    size_t at = model_place(evidence, model);
    if (at == evidence->model_count || strcasecmp(evidence->models[at].name, model) != 0) {
        struct evidence_model added = {0};
        if (evidence->model_count == EVIDENCE_MODELS_MAX)
            return error_set(error, -E2BIG, "there are over %d models", EVIDENCE_MODELS_MAX);
        snprintf(added.name, sizeof added.name, "%s", model);
        APPEND(evidence->models, evidence->model_count, added);
        memmove(&evidence->models[at + 1], &evidence->models[at],
                (evidence->model_count - 1 - at) * sizeof added);
        evidence->models[at] = added;
    }
    if (evidence->models[at].span_count > EVIDENCE_AGE_DAYS_MAX + 1)
        return error_set(error, -E2BIG, "%s has more ages than 30 years have days", model);
    add_span(&evidence->models[at], span);
    return 0;
}

int evidence_merge(struct evidence *evidence, const struct evidence *more, struct error *error)
{
    for (size_t i = 0; i < more->model_count; i++) {
        const struct evidence_model *model = &more->models[i];
        for (size_t j = 0; j < model->span_count; j++)
            TRY(evidence_add(evidence, model->name, model->spans[j], error));
    }
    return 0;
}

struct evidence_span evidence_total(const struct evidence_model *model)
{
    struct evidence_span total = {.age_days = model->spans[0].age_days};

    for (size_t i = 0; i < model->span_count; i++) {
        const struct evidence_span *span = &model->spans[i];
        total.days = MAX(total.days, span->age_days + span->days - total.age_days);
        total.disk_days += span->disk_days;
        total.failures += span->failures;
    }
    return total;
}

static bool has_words(const char *text, const char *words)
{
    for (const char *at = strcasestr(text, words); at; at = strcasestr(at + 1, words)) {
        if ((at == text || !isalnum((unsigned char)at[-1])) &&
            !isalnum((unsigned char)at[strlen(words)]))
            return true;
    }
    return false;
}

/* Some disks report a bare part number. */
static const char *implied_maker(const char *disk_model)
{
    static const struct {
        const char *prefix;
        const char *maker;
    } makers[] = {{"ST", "Seagate"}, {"WD", "WDC"}, {"MG", "Toshiba"}};

    for (size_t i = 0; i < COUNT_OF(makers); i++) {
        if (strncmp(disk_model, makers[i].prefix, 2) == 0 && isdigit((unsigned char)disk_model[2]))
            return makers[i].maker;
    }
    return "";
}

const struct evidence_model *evidence_match(const struct evidence *evidence, const char *disk_model,
                                            bool rotating)
{
    const struct evidence_model *best = NULL;

    for (size_t i = 0; i < evidence->model_count; i++) {
        const struct evidence_model *model = &evidence->models[i];
        bool only_maker = !strpbrk(model->name, "0123456789");

        if (strcasecmp(model->name, disk_model) == 0)
            return model;
        if (only_maker && !rotating)
            continue;
        if (!has_words(disk_model, model->name) &&
            strcasecmp(model->name, implied_maker(disk_model)) != 0)
            continue;
        if (!best || strlen(model->name) > strlen(best->name))
            best = model;
    }
    return best;
}
