#include "backend/meta/tables/fleet_table.h"

const char fleet_store_schema[] =
    "CREATE TABLE redundancy_groups (id INTEGER PRIMARY KEY, data INTEGER NOT NULL,"
    " parity INTEGER NOT NULL);"
    "CREATE TABLE redundancy_members (disk INTEGER PRIMARY KEY, group_id INTEGER NOT NULL,"
    " transition INTEGER NOT NULL, held_data INTEGER NOT NULL, held_parity INTEGER NOT NULL,"
    " rested_day REAL NOT NULL);"
    "CREATE TABLE transitions (id INTEGER PRIMARY KEY, source INTEGER NOT NULL,"
    " from_data INTEGER NOT NULL, from_parity INTEGER NOT NULL, to_data INTEGER NOT NULL,"
    " to_parity INTEGER NOT NULL, method INTEGER NOT NULL, reason INTEGER NOT NULL,"
    " urgent INTEGER NOT NULL, started_day REAL NOT NULL, left_bytes REAL NOT NULL,"
    " done_bytes INTEGER NOT NULL, last_stripe INTEGER NOT NULL);";

static struct scheme scheme_at(struct sql_rows *rows, int column)
{
    return (struct scheme){sql_int(rows, column), sql_int(rows, column + 1)};
}

static int load_groups(struct sql *sql, struct fleet *fleet)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT * FROM redundancy_groups ORDER BY id");
    int result;

    while ((result = sql_next(rows)) > 0) {
        struct group group = {.id = sql_int(rows, 0), .scheme = scheme_at(rows, 1)};
        APPEND(fleet->groups, fleet->group_count, group);
        fleet->last_id = MAX(fleet->last_id, group.id);
    }
    return result;
}

static int load_members(struct sql *sql, struct fleet *fleet)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT * FROM redundancy_members ORDER BY disk");
    int result;

    while ((result = sql_next(rows)) > 0) {
        struct cohort cohort = {
            .id = sql_int(rows, 0),
            .disks = 1,
            .group = sql_int(rows, 1),
            .transition = sql_int(rows, 2),
            .held = scheme_at(rows, 3),
            .rested_day = sql_real(rows, 5),
        };
        APPEND(fleet->cohorts, fleet->cohort_count, cohort);
    }
    return result;
}

static int load_transitions(struct sql *sql, struct fleet *fleet)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, "SELECT * FROM transitions ORDER BY id");
    int result;

    while ((result = sql_next(rows)) > 0) {
        struct transition transition = {
            .id = sql_int(rows, 0),
            .source = sql_int(rows, 1),
            .from = scheme_at(rows, 2),
            .to = scheme_at(rows, 4),
            .method = sql_int(rows, 6),
            .reason = sql_int(rows, 7),
            .urgent = sql_int(rows, 8),
            .started_day = sql_real(rows, 9),
            .left_bytes = sql_real(rows, 10),
            .done_bytes = sql_int(rows, 11),
            .last_stripe = sql_int(rows, 12),
        };
        APPEND(fleet->transitions, fleet->transition_count, transition);
        fleet->last_id = MAX(fleet->last_id, transition.id);
    }
    return result;
}

int fleet_store_load(struct sql *sql, struct fleet *fleet)
{
    TRY(load_groups(sql, fleet));
    TRY(load_members(sql, fleet));
    return load_transitions(sql, fleet);
}

static int save_transition(struct sql *sql, const struct transition *it)
{
    return sql_run(sql, "INSERT INTO transitions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                   SQL_INT(it->id), SQL_INT(it->source), SQL_INT(it->from.data),
                   SQL_INT(it->from.parity), SQL_INT(it->to.data), SQL_INT(it->to.parity),
                   SQL_INT(it->method), SQL_INT(it->reason), SQL_INT(it->urgent),
                   SQL_REAL(it->started_day), SQL_REAL(it->left_bytes), SQL_INT(it->done_bytes),
                   SQL_INT(it->last_stripe));
}

int fleet_store_save(struct sql *sql, const struct fleet *fleet)
{
    TRY(sql_run(sql, "DELETE FROM redundancy_groups"));
    TRY(sql_run(sql, "DELETE FROM redundancy_members"));
    TRY(sql_run(sql, "DELETE FROM transitions"));
    for (size_t i = 0; i < fleet->group_count; i++) {
        const struct group *group = &fleet->groups[i];
        TRY(sql_run(sql, "INSERT INTO redundancy_groups VALUES (?, ?, ?)", SQL_INT(group->id),
                    SQL_INT(group->scheme.data), SQL_INT(group->scheme.parity)));
    }
    for (size_t i = 0; i < fleet->cohort_count; i++) {
        const struct cohort *cohort = &fleet->cohorts[i];
        TRY(sql_run(sql, "INSERT INTO redundancy_members VALUES (?, ?, ?, ?, ?, ?)",
                    SQL_INT(cohort->id), SQL_INT(cohort->group), SQL_INT(cohort->transition),
                    SQL_INT(cohort->held.data), SQL_INT(cohort->held.parity),
                    SQL_REAL(cohort->rested_day)));
    }
    for (size_t i = 0; i < fleet->transition_count; i++)
        TRY(save_transition(sql, &fleet->transitions[i]));
    return 0;
}

/* What is left out here changes only together with something that is compared. */
bool fleet_store_same(const struct fleet *fleet, const struct fleet *other)
{
    bool same = fleet->cohort_count == other->cohort_count &&
                fleet->group_count == other->group_count &&
                fleet->transition_count == other->transition_count;

    for (size_t i = 0; same && i < fleet->cohort_count; i++) {
        const struct cohort *a = &fleet->cohorts[i];
        const struct cohort *b = &other->cohorts[i];
        same = a->id == b->id && a->group == b->group && a->transition == b->transition;
    }
    for (size_t i = 0; same && i < fleet->transition_count; i++) {
        const struct transition *a = &fleet->transitions[i];
        const struct transition *b = &other->transitions[i];
        same = a->urgent == b->urgent && a->left_bytes == b->left_bytes &&
               a->done_bytes == b->done_bytes;
    }
    return same;
}
