/*
 * A generation's offset is its date minus its stopwatch reading. Under a right clock the offset
 * rises by the time for which the machine is off, and never falls. So:
 *
 * - a generation whose offset is above the reader's own was dated by a clock that was ahead;
 * - so were those of a stretch after which the offset falls back to exactly what it was;
 * - after any other fall the clock is behind, unless it has stayed so for long enough to show that
 *   it was being set right.
 *
 * Where the offset is unknown we guess late, so that --at gives an older state, never a newer one.
 */
#include "backend/archive/dates.h"

/* The reader may be another machine. */
#define SKEW_NS (5 * MINUTE_NS)
#define DATE_MAX_NS (INT64_MAX / 2)

struct point {
    struct commit_entry *entry;
    int64_t elapsed_ns;
    int64_t offset_ns;
    bool ahead;
};

static uint64_t boot_of(const struct point *point)
{
    return point->entry->commit.stopwatch.boot;
}

static void place_those_ahead(struct point *points, size_t count, int64_t ceiling_ns)
{
    int64_t next_ns = ceiling_ns;
    const struct point *believed = NULL;

    for (size_t i = count; i-- > 0;) {
        points[i].ahead = points[i].offset_ns - SKEW_NS > ceiling_ns;
        next_ns = points[i].offset_ns = points[i].ahead ? next_ns : points[i].offset_ns;
    }
    for (struct point *point = points; point < points + count; point++) {
        if (!point->ahead)
            believed = point;
        else if (believed && boot_of(point) != 0 && boot_of(believed) == boot_of(point))
            point->offset_ns = believed->offset_ns;
    }
}

/* Whether point `at` is back at an earlier offset. If so, those in between are given it too. */
static bool ends_excursion(struct point *points, size_t at)
{
    int64_t offset_ns = points[at].offset_ns;
    size_t first = at;

    while (first > 0 && points[first - 1].offset_ns > offset_ns + STOPWATCH_SLACK_NS)
        first--;
    if (first == 0 || points[first - 1].offset_ns < offset_ns - STOPWATCH_SLACK_NS)
        return false;
    for (size_t i = first; i < at; i++)
        points[i].offset_ns = offset_ns;
    return true;
}

static void place_those_behind(struct point *points, size_t count)
{
    for (size_t at = 1; at < count; at++) {
        int64_t level_ns = points[at - 1].offset_ns;
        int64_t fall_ns = level_ns - points[at].offset_ns;
        if (fall_ns <= STOPWATCH_SLACK_NS || ends_excursion(points, at))
            continue;
        size_t end = at;
        while (end < count && points[end].offset_ns < level_ns - STOPWATCH_SLACK_NS)
            end++;
        bool was_set_right = end == count && points[end - 1].elapsed_ns - points[at].elapsed_ns >
                                                 MAX(fall_ns, DAY_NS);
        for (size_t i = at; i < end && !was_set_right; i++)
            points[i].offset_ns = level_ns;
    }
}

void dates_correct(struct commit_entry *entries, size_t count, int64_t now_ns)
{
    AUTO(free) struct point *points = NEW_ARRAY(struct point, count);
    size_t used = 0;
    int64_t elapsed_ns = 0;

    for (struct commit_entry *entry = entries; entry < entries + count; entry++) {
        if (entry->error.code < 0)
            continue;
        elapsed_ns = MAX(elapsed_ns, entry->commit.stopwatch.elapsed_ns);
        int64_t time_ns = MIN(MAX(entry->commit.time_ns, 0), DATE_MAX_NS);
        points[used++] = (struct point){entry, elapsed_ns, time_ns - elapsed_ns, false};
    }
    if (used == 0)
        return;
    if (now_ns != DATES_NOW_UNKNOWN) {
        struct stopwatch now = stopwatch_read(&points[used - 1].entry->commit.stopwatch);
        place_those_ahead(points, used, now_ns - MAX(now.elapsed_ns, elapsed_ns));
    }
    place_those_behind(points, used);

    int64_t next_ns = INT64_MAX;
    for (size_t i = used; i-- > 0;) {
        struct commit *commit = &points[i].entry->commit;
        next_ns = MIN(points[i].offset_ns + points[i].elapsed_ns, next_ns);
        points[i].entry->redated = commit->time_ns < next_ns - STOPWATCH_SLACK_NS ||
                                   commit->time_ns > next_ns + STOPWATCH_SLACK_NS;
        commit->time_ns = next_ns;
    }
}
