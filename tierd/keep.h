/* Which generations a prune keeps: those of backup.keep, and those that damage makes precious. */
#ifndef TIERFS_TIERD_KEEP_H
#define TIERFS_TIERD_KEEP_H

#include "tierd/survey.h"

struct keep_rules {
    bool all;
    bool drop_unreadable;
    bool drop_damaged; /* those, but for the newest, that need a lost blob */
};

/* After survey_suspect(). Sets the survey's `keeps` and `reserve`. */
int keep_choose(struct survey *survey, struct publisher *publisher, struct keep_rules rules,
                struct error *error);

/* Whether backup.keep would keep the head once a generation of the same instant follows it. */
bool keep_head_again(const struct survey *survey, struct publisher *publisher);

#endif
