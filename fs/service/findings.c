#include "fs/service/findings.h"

#include <string.h>

#include "backend/base/thread.h"
#include "backend/volume/view.h"

#define VALUE_NAME "backup.findings"
/* Set while a generation is expected: the last published view that the figures hold for. */
#define VALID_THROUGH "valid_through"

static const char *const figures[] = {"generation", "missing_bytes", "lost_blobs",
                                      "unreadable_generations"};

struct findings {
    struct volume *volume;
    struct mutex lock; /* taken before the volume's */
    json_t *stored;
    bool pushed; /* since the pool was opened, and since the last failure */
};

struct findings *findings_open(struct volume *volume)
{
    struct findings *findings = NEW(struct findings);
    findings->volume = volume;
    mutex_init(&findings->lock, RANK_FINDINGS);
    AUTO_BUFFER struct buffer text = {0};
    AUTO(json_decref) json_t *stored = NULL;
    if (volume_get_value(volume, VALUE_NAME, &text) == 0)
        stored = json_loadb((const char *)text.data, text.length, 0, NULL);
    findings->stored = json_is_object(stored) ? TAKE(stored) : json_object();
    return findings;
}

void findings_close(struct findings *findings)
{
    json_decref(findings->stored);
    mutex_destroy(&findings->lock);
    free(findings);
}

static uint64_t published_view(const struct findings *findings)
{
    struct view_backlog backlog;
    view_backlog(findings->volume, &backlog);
    return backlog.published;
}

/* Takes `next`. Writes only what is news, so that an idle pool's disks can sleep. */
static int store(struct findings *findings, json_t *next)
{
    ASSERT_LOCKED(&findings->lock);
    AUTO(json_decref) json_t *owned = next;
    if (json_equal(owned, findings->stored))
        return 0;
    AUTO(free) char *text = json_dumps(owned, JSON_COMPACT);
    REQUIRE(text);
    TRY(volume_put_value(findings->volume, VOLUME_COUNTS, VALUE_NAME, text, strlen(text)));
    json_decref(findings->stored);
    findings->stored = TAKE(owned);
    return 0;
}

int findings_forget(struct findings *findings)
{
    LOCKED(&findings->lock);
    findings->pushed = false;
    return store(findings, json_object());
}

int findings_expect_generation(struct findings *findings)
{
    LOCKED(&findings->lock);
    if (json_object_get(findings->stored, VALID_THROUGH))
        return 0;
    json_t *next = json_deep_copy(findings->stored);
    wire_put_integer(next, VALID_THROUGH, published_view(findings));
    return store(findings, next);
}

void findings_note_push(struct findings *findings)
{
    LOCKED(&findings->lock);
    findings->pushed = true;
}

static void copy_key(json_t *to, const json_t *from, const char *key)
{
    const json_t *value = json_object_get(from, key);
    wire_put(to, key, value ? json_deep_copy(value) : json_null());
}

/* A tierd that has only just started says that it is idle, and may not know its generation. */
void findings_take_report(struct findings *findings, const json_t *report)
{
    const char *state = wire_text(report, "state");
    bool failed = strcmp(state, "failing") == 0 || strcmp(state, "fenced") == 0;
    LOCKED(&findings->lock);
    findings->pushed &= !failed;
    bool succeeded = findings->pushed && strcmp(state, "idle") == 0 &&
                     wire_integer(report, "generation_time_ns") != 0;
    if (!failed && !succeeded)
        return;
    json_t *next = failed ? json_deep_copy(findings->stored) : json_object();
    copy_key(next, report, "state");
    copy_key(next, report, "last_error");
    for (size_t i = 0; succeeded && i < COUNT_OF(figures); i++)
        copy_key(next, report, figures[i]);
    (void)store(findings, next); /* A pool that takes no changes says so itself. */
}

json_t *findings_get(struct findings *findings)
{
    LOCKED(&findings->lock);
    json_t *known = json_deep_copy(findings->stored);
    bool outdated = json_object_get(known, VALID_THROUGH) &&
                    (uint64_t)wire_integer(known, VALID_THROUGH) != published_view(findings);
    for (size_t i = 0; outdated && i < COUNT_OF(figures); i++)
        (void)json_object_del(known, figures[i]); /* It may never have been known. */
    return known;
}
