/* Inside backend/upkeep: counting the uses of files, and ending epochs. */
#ifndef TIERFS_UPKEEP_CLASSES_HEAT_H
#define TIERFS_UPKEEP_CLASSES_HEAT_H

#include "backend/meta/tables/heat_table.h"
#include "backend/upkeep/jobs/job.h"

struct heat {
    /* Never held across a call into the volume. */
    struct mutex lock;
    struct map uses; /* by inode, since they were last stored */
    struct heat_state state;
    uint64_t changes;        /* rises whenever some file's class may have changed */
    uint64_t census_changes; /* that, and volume_activity(), when the census was taken */
    uint64_t census_activity;

    /* These belong to the chore that has the turn. */
    int64_t stored_ns;
    uint64_t ranked_activity;
    bool dormant;            /* unless the volume is used, the next epoch can change nothing */
    uint64_t sorted_changes; /* as above, when files were last put with their classes */
    uint64_t sorted_activity;
    uint64_t sorted_era;
    int64_t sort_due_ns;
};

int heat_start(struct upkeep *upkeep);
/* Stores what has been counted. */
void heat_stop(struct upkeep *upkeep);

struct heat_state heat_state(struct heat *heat);
uint64_t heat_changes(struct heat *heat);
void heat_note_change(struct heat *heat);

/* A row's popularity by the end of `epoch`, if it is not used again. */
double heat_decayed(struct settings *settings, const struct heat_row *row, uint64_t epoch);

/* Gives the class of its rank to each file that was used. Returns whether any such file is left. */
int heat_rank(struct job *job, uint64_t epoch, uint64_t *last_inode, struct error *error);

#endif
