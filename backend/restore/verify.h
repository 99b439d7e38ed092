/* Checks that every generation of a backup could be restored. Writes nothing. */
#ifndef TIERFS_RESTORE_VERIFY_H
#define TIERFS_RESTORE_VERIFY_H

#include "backend/archive/blob.h"
#include "backend/base/progress.h"

struct verify_options {
    double data_share; /* of the packs, chosen at random, to download and check; at least one */
    const struct progress *progress;
};

/* Starts as {0}. */
struct verify_report {
    struct verify_generation {
        uint64_t generation;
        char *cause;            /* why it cannot be read at all, or NULL */
        uint64_t damaged_files; /* that need bytes which are lost */
    } * generations;
    size_t generation_count;

    struct verify_pack {
        uint64_t pack;
        char *cause;
    } * bad_packs;
    size_t bad_pack_count;

    uint64_t packs;
    uint64_t pack_bytes;
    uint64_t read_packs;
    uint64_t read_bytes;
    uint64_t archived_packs; /* chosen, but left unread, since thawing costs money */
};

void verify_report_free(struct verify_report *report);
#define AUTO_VERIFY_REPORT __attribute__((cleanup(verify_report_free)))

/*
 * Damage goes in the report; what a prune removes meanwhile is none. It fails only if it cannot
 * tell, and may then cancel the store.
 */
int verify_run(struct archive *archive, const struct verify_options *options,
               struct verify_report *report, struct error *error);
bool verify_is_clean(const struct verify_report *report);

#endif
