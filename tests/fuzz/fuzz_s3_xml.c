/* Whatever a server answers, parsing it gives whole entries or none. */
#include "backend/object/s3_failure.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_S3_DOCUMENT struct s3_document document = {0};
    struct error error;
    bool parsed = s3_xml_parse(data, size, &document);
    REQUIRE(parsed == (document.root != NULL));
    for (size_t i = 0; i < document.count; i++)
        REQUIRE(document.entries[i].key && document.entries[i].info.modified_ns >= 0);
    REQUIRE(s3_failure_explain(400, &document, &error) < 0);
    return 0;
}
