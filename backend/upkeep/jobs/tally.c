#include "backend/upkeep/jobs/tally.h"

void upkeep_tally_add(struct upkeep_tally *sum, const struct upkeep_tally *more)
{
    sum->repaired_bytes += more->repaired_bytes;
    sum->moved_bytes += more->moved_bytes;
    sum->rewritten_bytes += more->rewritten_bytes;
    sum->encoded_bytes += more->encoded_bytes;
    sum->fetched_bytes += more->fetched_bytes;
    sum->checked_bytes += more->checked_bytes;
    sum->bad_blocks += more->bad_blocks;
    sum->healed_blocks += more->healed_blocks;
    sum->swept_files += more->swept_files;
    sum->skipped_shards += more->skipped_shards;
}

json_t *upkeep_tally_json(const struct upkeep_tally *tally)
{
    return json_pack(
        "{sI sI sI sI sI sI sI sI sI sI}", "skipped_shards", (json_int_t)tally->skipped_shards,
        "encoded_bytes", (json_int_t)tally->encoded_bytes, "repaired_bytes",
        (json_int_t)tally->repaired_bytes, "moved_bytes", (json_int_t)tally->moved_bytes,
        "rewritten_bytes", (json_int_t)tally->rewritten_bytes, "fetched_bytes",
        (json_int_t)tally->fetched_bytes, "checked_bytes", (json_int_t)tally->checked_bytes,
        "bad_blocks", (json_int_t)tally->bad_blocks, "healed_blocks",
        (json_int_t)tally->healed_blocks, "swept_files", (json_int_t)tally->swept_files);
}
