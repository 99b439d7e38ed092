/* Which pool may write to a backup (invariants 10 and 13). */
#ifndef TIERFS_ARCHIVE_LINEAGE_H
#define TIERFS_ARCHIVE_LINEAGE_H

#include "backend/archive/commit.h"

#define LINEAGE_INTENTS 4
#define LINEAGE_ADVICE "to back it up, run tierfs sync --take-over POOL, or set another backup.url"

/* What a pool remembers of its backup, as the opaque `state` text. All zero before it publishes. */
struct lineage {
    uint64_t generation;               /* the newest that this pool published */
    uint64_t id;                       /* of that commit */
    uint64_t view;                     /* the pool's view that it holds; 0 if none yet */
    uint64_t intents[LINEAGE_INTENTS]; /* ids of commits that may have been sent since, or 0 */
    bool repair_due; /* the newest generation may need something that the store has lost */
    bool unrecorded; /* a pack was found spoilt, and no generation says so yet */
    bool adopted;    /* no push of ours made the commit, so only its settled view counts */
    /* What the last prune or repair could not repair. */
    uint64_t lost_blobs;
    uint64_t unreadable_generations;
};

/* The caller frees the text. */
char *lineage_text(const struct archive *archive, const struct lineage *lineage);
/* Text that is empty, or belongs to another backup, gives all zero. */
void lineage_parse(const struct archive *archive, const char *text, struct lineage *lineage);

/* Notes a commit that is about to be sent. Its PUT may land even after a later one has begun. */
void lineage_intend(struct lineage *lineage, const struct commit *commit);
/* Notes that the commit has been published. */
void lineage_advance(struct lineage *lineage, const struct commit *commit);
/* Goes on from a commit that another copy of the pool made of a state that both once had. */
void lineage_adopt(struct lineage *lineage, const struct commit *commit);

/*
 * Loads the newest commit into `head`, all zero if there is none, and moves `lineage` on to it if
 * it was intended. -ESTALE, with the reason, unless it is the pool's last commit.
 * -ENOENT or -EBADMSG if it is, as far as can be told, but its own record is gone or damaged.
 */
int lineage_check(struct archive *archive, struct lineage *lineage, struct commit *head,
                  struct error *error);

/* The pool that takes a backup over. */
struct lineage_heir {
    const char *writer; /* its id */
    uint64_t commit_id; /* a commit whose files are exactly those of its `view`; or 0 */
    uint64_t view;
    uint64_t generation; /* the last that it published before, or 0 */
};

enum lineage_succession {
    LINEAGE_HEIR_BEHIND,
    LINEAGE_HEIR_CURRENT, /* its commit was the newest */
};

/*
 * Fences every other pool, by publishing the newest readable generation again under the heir's
 * id. That pool must keep `*state`, which the caller frees, as its backup state. It may hold any
 * generation: its first view is compared with the backup, and only what differs is uploaded. That
 * is cheapest if it has kept the inode numbers. Returns an enum lineage_succession, or an error.
 */
int lineage_take_over(struct archive *archive, const struct lineage_heir *heir, char **state,
                      struct error *error);

#endif
