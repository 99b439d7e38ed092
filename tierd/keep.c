#include "tierd/keep.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/retention.h"
#include "backend/base/log.h"

static bool is_readable(const struct commit_entry *entry)
{
    return entry->error.code == 0;
}

/* The first from here on whose record was read, as the head's always is. */
static const struct commit *next_known(const struct survey *survey, size_t at)
{
    while (survey->entries[at].commit.id == 0)
        at++;
    return &survey->entries[at].commit;
}

/*
 * One whose record is unreadable is dated just after the one before, or before the next. It has the
 * next one's stopwatch, so that no duration ends early.
 */
static struct retention_moment moment_of(const struct survey *survey, size_t at)
{
    size_t known = at;

    while (known > 0 && survey->entries[known].commit.id == 0)
        known--;
    while (survey->entries[known].commit.id == 0)
        known++;
    const struct commit *commit = &survey->entries[known].commit;
    return (struct retention_moment){(int64_t)((uint64_t)commit->time_ns + at - known),
                                     next_known(survey, at)->stopwatch};
}

/*
 * Applies backup.keep to the readable generations, or else to all of them for the sake of the
 * others: those must not use up a rule. With `repeat`, the head comes twice.
 */
static int judge(const struct survey *survey, struct publisher *publisher, bool readable,
                 bool repeat, bool *keeps, struct error *error)
{
    AUTO(free) char *policy = settings_text(publisher->config->settings, "backup.keep");
    AUTO(free)
    struct retention_moment *moments = NEW_ARRAY(struct retention_moment, survey->count + 1);
    AUTO(free) size_t *places = NEW_ARRAY(size_t, survey->count + 1);
    AUTO(free) bool *kept = NEW_ARRAY(bool, survey->count + 1);
    struct retention retention;
    size_t used = 0;

    TRY(retention_parse(policy, &retention, error));
    for (size_t i = 0; i < survey->count; i++) {
        moments[used] = moment_of(survey, i);
        places[used] = i;
        used += !readable || is_readable(&survey->entries[i]);
    }
    moments[used] = moment_of(survey, survey->count - 1);
    retention_apply(&retention, moments, used + repeat, survey->elapsed_ns, kept);
    for (size_t i = 0; i < used; i++)
        if (is_readable(&survey->entries[places[i]]) == readable)
            keeps[places[i]] |= kept[i];
    return 0;
}

bool keep_head_again(const struct survey *survey, struct publisher *publisher)
{
    AUTO(free) bool *keeps = NEW_ARRAY(bool, survey->count);
    return judge(survey, publisher, true, true, keeps, NULL) < 0 || keeps[survey->count - 1];
}

/*
 * While the newest generation lacks bytes that the pool could not read, each generation after which
 * some went missing may be the last to have them, under whatever name. One that is unreadable stays
 * too, but does not stand in for those before it.
 */
static void keep_before_losses(struct survey *survey)
{
    const struct commit *next = &survey->entries[survey->count - 1].commit;

    for (size_t i = survey->count - 1; i-- > 0 && next->missing_bytes > 0;) {
        const struct commit *commit = &survey->entries[i].commit;
        survey->keeps[i] |= commit->id == 0 || next->losses != commit->losses ||
                            next->missing_bytes > commit->missing_bytes;
        if (is_readable(&survey->entries[i]))
            next = commit;
    }
}

struct choosing {
    struct survey *survey;
    struct publisher *publisher;
    struct catalog *last; /* stays open, so that the next shares its runs */
    bool spoilt;          /* another generation has turned out unreadable */
};

/* Returns 1 with the catalog in `last`, or 0 with the error in the entry. */
static int open_entry(struct choosing *choosing, struct commit_entry *entry, struct error *error)
{
    struct catalog *catalog;

    if (!is_readable(entry))
        return 0;
    int result = catalog_open_watched(choosing->publisher->archive, &entry->commit,
                                      choosing->publisher->progress, &catalog, error);
    if (archive_is_damage(result)) {
        error_format(&entry->error, result, "%s", error->message);
        choosing->spoilt = true;
        return 0;
    }
    TRY(result);
    if (choosing->last)
        catalog_close(choosing->last);
    choosing->last = catalog;
    return 1;
}

/* 1 if the generation is readable and needs no suspect blob, else 0. */
static int is_whole(struct choosing *choosing, size_t at, struct error *error)
{
    int opened = open_entry(choosing, &choosing->survey->entries[at], error);
    if (opened <= 0)
        return opened;
    int needs = marks_are_needed(&choosing->survey->suspect, choosing->last, error);
    return needs < 0 ? needs : !needs;
}

/* While the bucket has lost bytes of the newest generation, the last whole one stays, and each
 * later one that cannot be read, since that may be whole too. */
static int keep_last_whole(struct choosing *choosing, struct error *error)
{
    struct survey *survey = choosing->survey;

    for (size_t i = survey->count; i-- > 0 && survey->suspect.pages.count > 0;) {
        int whole = is_whole(choosing, i, error);
        survey->keeps[i] |= whole > 0 || !is_readable(&survey->entries[i]);
        if (whole != 0)
            return MIN(whole, 0);
    }
    return 0;
}

static int choose_readable(struct choosing *choosing, struct keep_rules rules, struct error *error)
{
    struct survey *survey = choosing->survey;

    memset(survey->keeps, 0, survey->count * sizeof *survey->keeps);
    TRY(judge(survey, choosing->publisher, true, false, survey->keeps, error));
    keep_before_losses(survey);
    TRY(keep_last_whole(choosing, error));
    for (size_t i = 0; i + 1 < survey->count; i++) {
        survey->keeps[i] |= rules.all;
        if (!survey_keeps(survey, i))
            continue;
        int result = rules.drop_damaged ? is_whole(choosing, i, error)
                                        : open_entry(choosing, &survey->entries[i], error);
        TRY(result);
        survey->keeps[i] = result;
    }
    return 0;
}

/* Numbers only rise, so the next record that can be read bounds those of one that cannot. */
static void reserve_for(struct survey *survey, size_t at)
{
    struct survey_reserve *reserve = &survey->reserve;

    log_warning("generation %" PRIu64 " is unreadable: %s", survey->entries[at].generation,
                survey->entries[at].error.message);
    reserve->all_runs |= survey->entries[at].commit.id == 0;
    reserve->next_blob = MAX(reserve->next_blob, next_known(survey, at)->next_blob);
    reserve->next_pack = MAX(reserve->next_pack, next_known(survey, at)->next_pack);
}

static int check_entries(const struct survey *survey, struct publisher *publisher,
                         struct error *error)
{
    for (size_t i = 0; i < survey->count; i++) {
        const struct commit_entry *entry = &survey->entries[i];
        if (!is_readable(entry) && !archive_is_damage(entry->error.code))
            return error_set(error, entry->error.code, "cannot read generation %" PRIu64 ": %.900s",
                             entry->generation, entry->error.message);
    }
    if (survey->count == 0 || survey->entries[survey->count - 1].commit.id != publisher->lineage.id)
        return error_set(error, -EAGAIN, "the listing does not end with this pool's generation");
    return 0;
}

int keep_choose(struct survey *survey, struct publisher *publisher, struct keep_rules rules,
                struct error *error)
{
    struct choosing choosing = {.survey = survey, .publisher = publisher};
    int result;

    TRY(check_entries(survey, publisher, error));
    survey->keeps = NEW_ARRAY(bool, survey->count);
    do {
        choosing.spoilt = false;
        result = choose_readable(&choosing, rules, error);
    } while (result == 0 && choosing.spoilt);
    if (choosing.last)
        catalog_close(choosing.last);
    TRY(result);

    TRY(judge(survey, publisher, false, false, survey->keeps, error));
    for (size_t i = 0; i < survey->count; i++) {
        if (is_readable(&survey->entries[i]))
            continue;
        survey->keeps[i] = (survey->keeps[i] || rules.all) && !rules.drop_unreadable;
        if (survey->keeps[i])
            reserve_for(survey, i);
    }
    return 0;
}
