#include "backend/meta/tables/disk_facts.h"

#include <stdio.h>

const char disk_facts_schema[] =
    "CREATE TABLE disk_facts (disk INTEGER PRIMARY KEY, model TEXT NOT NULL,"
    " model_source INTEGER NOT NULL, born_ns INTEGER NOT NULL, age_source INTEGER NOT NULL,"
    " power_on_hours INTEGER NOT NULL, health INTEGER NOT NULL, complaint TEXT NOT NULL,"
    " drained INTEGER NOT NULL, joined_ns INTEGER NOT NULL, ended_ns INTEGER NOT NULL,"
    " failed INTEGER NOT NULL);"
    "CREATE TABLE disk_rates (model TEXT NOT NULL, age_days REAL NOT NULL, days REAL NOT NULL,"
    " disk_days REAL NOT NULL, failures REAL NOT NULL, PRIMARY KEY (model, age_days))"
    " WITHOUT ROWID;";

#define FACT_COLUMNS                                                                               \
    "disk, model, model_source, born_ns, age_source, power_on_hours, health, complaint, drained,"  \
    " joined_ns, ended_ns, failed"
#define FACT_VALUES "?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12"

int disk_facts_load(struct sql *sql, struct disk_facts **facts, size_t *count)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT " FACT_COLUMNS " FROM disk_facts ORDER BY disk");
    int result;

    *facts = NULL;
    *count = 0;
    while ((result = sql_next(rows)) > 0) {
        struct disk_facts row = {
            .disk = sql_int(rows, 0),
            .model_source = sql_int(rows, 2),
            .born_ns = sql_int(rows, 3),
            .age_source = sql_int(rows, 4),
            .power_on_hours = sql_int(rows, 5),
            .health = sql_int(rows, 6),
            .drained = sql_int(rows, 8),
            .joined_ns = sql_int(rows, 9),
            .ended_ns = sql_int(rows, 10),
            .failed = sql_int(rows, 11),
        };
        snprintf(row.model, sizeof row.model, "%s", sql_text(rows, 1));
        snprintf(row.complaint, sizeof row.complaint, "%s", sql_text(rows, 7));
        APPEND(*facts, *count, row);
    }
    return result;
}

int disk_facts_store(struct sql *sql, const struct disk_facts *facts)
{
    return sql_run(sql,
                   "REPLACE INTO disk_facts (" FACT_COLUMNS ") SELECT " FACT_VALUES
                   " WHERE NOT EXISTS (SELECT 1 FROM disk_facts"
                   " WHERE (" FACT_COLUMNS ") = (" FACT_VALUES "))",
                   SQL_INT(facts->disk), SQL_TEXT(facts->model), SQL_INT(facts->model_source),
                   SQL_INT(facts->born_ns), SQL_INT(facts->age_source),
                   SQL_INT(facts->power_on_hours), SQL_INT(facts->health),
                   SQL_TEXT(facts->complaint), SQL_INT(facts->drained), SQL_INT(facts->joined_ns),
                   SQL_INT(facts->ended_ns), SQL_INT(facts->failed));
}

int disk_rates_load(struct sql *sql, struct evidence *evidence)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT model, age_days, days, disk_days, failures"
                                           " FROM disk_rates ORDER BY model, age_days");
    int result;

    while ((result = sql_next(rows)) > 0) {
        struct evidence_span span = {sql_real(rows, 1), sql_real(rows, 2), sql_real(rows, 3),
                                     sql_real(rows, 4)};
        TRY(evidence_add(evidence, sql_text(rows, 0), span, NULL));
    }
    return result;
}

int disk_rates_store(struct sql *sql, const struct evidence *evidence)
{
    TRY(sql_run(sql, "DELETE FROM disk_rates"));
    for (size_t i = 0; i < evidence->model_count; i++) {
        const struct evidence_model *model = &evidence->models[i];
        for (size_t j = 0; j < model->span_count; j++) {
            const struct evidence_span *span = &model->spans[j];
            TRY(sql_run(sql, "INSERT INTO disk_rates VALUES (?1, ?2, ?3, ?4, ?5)",
                        SQL_TEXT(model->name), SQL_REAL(span->age_days), SQL_REAL(span->days),
                        SQL_REAL(span->disk_days), SQL_REAL(span->failures)));
        }
    }
    return 0;
}
