#include "backend/upkeep/adaptive/adaptive.h"

#include <math.h>

#include "backend/base/text.h"
#include "backend/model/live/pacemaker.h"

void adaptive_init(struct adaptive *adaptive)
{
    *adaptive = (struct adaptive){0};
    mutex_init(&adaptive->lock, RANK_ADAPTIVE);
}

void adaptive_destroy(struct adaptive *adaptive)
{
    mutex_destroy(&adaptive->lock);
}

int adaptive_groups(struct volume *volume, struct redundancy_group **groups, size_t *count)
{
    AUTO_GROUPING struct grouping grouping = {0};

    TRY(grouping_load(volume, &grouping));
    *count = grouping.fleet.group_count;
    *groups = NEW_ARRAY(struct redundancy_group, *count + 1);
    for (size_t i = 0; i < *count; i++)
        grouping_group(&grouping, &grouping.fleet.groups[i], &(*groups)[i]);
    return 0;
}

bool adaptive_in_transition(struct volume *volume)
{
    AUTO_GROUPING struct grouping grouping = {0};

    return grouping_load(volume, &grouping) == 0 && grouping.fleet.transition_count > 0;
}

/* The disks of a group or of a transition. */
static json_t *disks_json(const struct fleet *fleet, uint32_t id)
{
    json_t *disks = json_array();

    for (size_t i = 0; i < fleet->cohort_count; i++) {
        if (fleet->cohorts[i].group == id || fleet->cohorts[i].transition == id)
            json_array_append_new(disks, json_integer(fleet->cohorts[i].id));
    }
    return disks;
}

static json_t *transition_json(const struct grouping *grouping, const struct transition *it,
                               double *finish_day)
{
    double per_day = pacemaker_bytes_per_day(&grouping->fleet, &grouping->policy, it);

    *finish_day += it->left_bytes / per_day;
    return json_pack("{ss ss so ss ss sb sI sI sI sI sI}", "from", scheme_text(it->from).text, "to",
                     scheme_text(it->to).text, "disks", disks_json(&grouping->fleet, it->id),
                     "method", transition_method_name(it->method), "reason",
                     transition_reason_name(it->reason), "urgent", it->urgent, "done_bytes",
                     (json_int_t)it->done_bytes, "left_bytes", (json_int_t)it->left_bytes,
                     "bytes_per_second", (json_int_t)llround(per_day / 86400), "started_at",
                     (json_int_t)(it->started_day * 86400), "finishes_at",
                     (json_int_t)ceil(*finish_day * 86400));
}

json_t *adaptive_json(struct adaptive *adaptive, struct volume *volume)
{
    AUTO_GROUPING struct grouping grouping = {0};
    AUTO(free) char *scheme = settings_text(pool_settings(volume_pool(volume)), "cold.scheme");

    if (grouping_load(volume, &grouping) < 0)
        return json_null();

    json_t *groups = json_array();
    for (size_t i = 0; i < grouping.fleet.group_count; i++) {
        struct redundancy_group group;
        grouping_group(&grouping, &grouping.fleet.groups[i], &group);
        json_array_append_new(
            groups, json_pack("{ss so}", "scheme", scheme_text(group.scheme).text, "disks",
                              disks_json(&grouping.fleet, grouping.fleet.groups[i].id)));
    }

    /* They run one after another, the urgent ones first. */
    json_t *transitions = json_array();
    double finish_day = grouping.today;
    for (int urgent = 1; urgent >= 0; urgent--) {
        for (size_t i = 0; i < grouping.fleet.transition_count; i++) {
            const struct transition *it = &grouping.fleet.transitions[i];
            if (it->urgent == urgent)
                json_array_append_new(transitions, transition_json(&grouping, it, &finish_day));
        }
    }

    LOCKED(&adaptive->lock);
    return json_pack("{so so so so}", "scheme", text_json(scheme), "groups", groups, "transitions",
                     transitions, "error",
                     text_json(adaptive->stuck.message[0] ? adaptive->stuck.message : NULL));
}
