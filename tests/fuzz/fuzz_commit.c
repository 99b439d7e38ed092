/* A commit record either is refused or survives being written again. */
#include <string.h>

#include "backend/archive/commit.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_BUFFER struct buffer first = {0};
    AUTO_BUFFER struct buffer second = {0};
    struct commit commit;

    if (commit_decode(data, size, &commit) < 0)
        return 0;
    commit_encode(&commit, &first);
    REQUIRE(commit_decode(first.data, first.length, &commit) == 0);
    commit_encode(&commit, &second);
    REQUIRE(first.length == second.length && memcmp(first.data, second.data, first.length) == 0);
    return 0;
}
