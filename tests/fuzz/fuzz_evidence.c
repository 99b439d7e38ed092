/* The readers of failure rates and of smartctl's reports. */
#include "backend/model/live/curve.h"
#include "backend/model/live/evidence_csv.h"
#include "backend/upkeep/safety/smart.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(evidence_csv_free) struct evidence_csv *reader = evidence_csv_new();
    AUTO_EVIDENCE struct evidence evidence = {0};
    struct error error;

    smart_parse(data, size, &SMART_NOTHING, &error);
    if (size < 2 || evidence_csv_feed(reader, data, size / 2, &error) < 0 ||
        evidence_csv_feed(reader, data + size / 2, size - size / 2, &error) < 0 ||
        evidence_csv_feed(reader, NULL, 0, &error) < 0 ||
        evidence_csv_finish(reader, &evidence, &error) < 0)
        return 0;

    AUTO(curve_free) struct curve *curve = curve_new();
    curve_add_model(curve, &evidence.models[0]);
    struct curve_point point = curve_at(curve, evidence.models[0].spans[0].age_days);
    REQUIRE(point.lower <= point.rate && point.rate <= point.upper);
    return 0;
}
