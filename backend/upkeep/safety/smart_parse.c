#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/decoder.h"
#include "backend/base/wire.h"
#include "backend/upkeep/safety/smart.h"

static const json_t *member(const json_t *object, const char *key, const char *inner)
{
    return json_object_get(json_object_get(object, key), inner);
}

static const char *string_or(const json_t *value, const char *otherwise)
{
    return json_is_string(value) ? json_string_value(value) : otherwise;
}

/* Attributes that only count old age pass their thresholds in disks that are well. */
static const char *failing_attribute(const json_t *root)
{
    const json_t *table = member(root, "ata_smart_attributes", "table");

    for (size_t i = 0; i < json_array_size(table); i++) {
        const json_t *attribute = json_array_get(table, i);
        if (json_is_true(member(attribute, "flags", "prefailure")) &&
            strcmp(string_or(json_object_get(attribute, "when_failed"), ""), "now") == 0)
            return string_or(json_object_get(attribute, "name"), "an attribute");
    }
    return NULL;
}

static void read_health(const json_t *root, struct smart_report *report)
{
    const json_t *passed = member(root, "smart_status", "passed");
    const json_t *warning = member(root, "nvme_smart_health_information_log", "critical_warning");
    const char *attribute = failing_attribute(root);
    /* smartctl fails an NVMe disk that is merely too warm. */
    bool only_warm = json_number_value(warning) == 2;

    if (attribute)
        snprintf(report->complaint, sizeof report->complaint, "%.80s is past its threshold",
                 attribute);
    else if (json_is_false(passed) && !only_warm)
        snprintf(report->complaint, sizeof report->complaint, "its SMART health check fails");
    if (report->complaint[0])
        report->health = HEALTH_FAILING;
    else if (json_is_boolean(passed))
        report->health = HEALTH_OK;
}

static int read_report(const json_t *root, struct smart_report *report, struct error *error)
{
    const json_t *hours = member(root, "power_on_time", "hours");
    const char *model = string_or(json_object_get(root, "model_name"),
                                  string_or(json_object_get(root, "scsi_model_name"), ""));
    const json_t *passed = member(root, "smart_status", "passed");

    *report = SMART_NOTHING;
    if ((hours && !json_is_number(hours)) || (passed && !json_is_boolean(passed)))
        return error_set(
            error, -EINVAL,
            "power_on_time.hours must be a number, and smart_status.passed true or false");
    if (!evidence_tidy_name(model, report->model))
        return error_set(error, -EINVAL, "model_name is over %d bytes", EVIDENCE_NAME_MAX);
    /* Some firmware keeps other things in that counter. */
    if (json_is_number(hours) && json_number_value(hours) >= 0 &&
        json_number_value(hours) <= EVIDENCE_AGE_DAYS_MAX * 24.0)
        report->power_on_hours = (int64_t)json_number_value(hours);
    read_health(root, report);
    if (report->model[0] || report->power_on_hours >= 0 || report->health != HEALTH_UNKNOWN)
        return 0;

    const json_t *first = json_array_get(member(root, "smartctl", "messages"), 0);
    return error_set(error, -ENODEV, "the report shows no disk: %s",
                     string_or(json_object_get(first, "string"),
                               "it has no model, hours or health; use `smartctl --json --all`"));
}

int smart_parse(const void *text, size_t length, struct smart_report *report, struct error *error)
{
    AUTO(decoder_free) struct decoder *decoder = decoder_new();
    AUTO_BUFFER struct buffer plain = {0};
    json_error_t why;

    TRY(decoder_feed(decoder, text, length, &plain, error));
    TRY(decoder_feed(decoder, NULL, 0, &plain, error));
    if (plain.length == 0)
        return error_set(error, -EINVAL, "the report is empty");

    /* NVMe counters have 128 bits, which smartctl prints in full. */
    AUTO(json_decref)
    json_t *root =
        json_loadb((const char *)plain.data, plain.length, JSON_DECODE_INT_AS_REAL, &why);
    if (!root)
        return error_set(error, -EINVAL, "line %d: not the output of `smartctl --json`: %s",
                         why.line, why.text);
    return read_report(root, report, error);
}
