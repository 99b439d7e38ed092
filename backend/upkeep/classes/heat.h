/*
 * How much each file is used. Uses are counted in memory, and stored within an hour and at unmount,
 * so a crash loses only counts. Time is divided into periods, each as long as the setting
 * `heat.epoch`.
 */
#ifndef TIERFS_UPKEEP_CLASSES_HEAT_H
#define TIERFS_UPKEEP_CLASSES_HEAT_H

#include "backend/base/map.h"
#include "backend/meta/tables/heat_table.h"
#include "backend/upkeep/jobs/job.h"

struct heat {
    /* Borrowed. */
    struct scheduler *scheduler;
    struct volume *volume;
    struct settings *settings;

    /* Never held across a call into the volume. */
    struct mutex lock;
    struct map uses; /* by inode, since they were last stored */
    struct heat_state state;
    uint64_t changes;        /* rises whenever some file's class may have changed */
    uint64_t census_changes; /* that, and volume_activity(), when the census was taken */
    uint64_t census_activity;

    /* These belong to the job that has the turn. */
    int64_t stored_ns;
    uint64_t ranked_activity;
    bool dormant;            /* unless the volume is used, the next period can change nothing */
    uint64_t sorted_changes; /* as above, when files were last put with their classes */
    uint64_t sorted_activity;
    uint64_t sorted_version;
    int64_t sort_due_ns;
    bool cold_held_up; /* for want of room, which has been logged */
};

/* Loads the state, and starts counting. Call heat_stop() even if it fails. */
int heat_start(struct heat *heat, struct scheduler *scheduler);
/* Stores what has been counted. */
void heat_stop(struct heat *heat);

/* For the job with the turn. These join the volume's running transaction. */
int heat_store_uses(struct heat *heat);
int heat_store_uses_if_due(struct heat *heat, int64_t now_ns);
/* The uses too, if there are any. */
int heat_store_state(struct heat *heat);

/* These take the lock. */
struct heat_state heat_state(struct heat *heat);
uint64_t heat_changes(struct heat *heat);
void heat_note_change(struct heat *heat);

/* A row's popularity by the end of `period`, if it is not used again. */
double heat_decayed(struct settings *settings, const struct heat_row *row, uint64_t period);

/* The tasks, each in the file of its name. backend/upkeep/tasks.c says what a task may do. */
int period_task(struct heat *heat, struct job *job, struct error *error);
int sort_task(struct heat *heat, struct job *job, struct error *error);
int cold_task(struct heat *heat, struct job *job, struct error *error);

#endif
