#include "backend/upkeep/classes/classes.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/base/numbers.h"
#include "backend/upkeep/classes/heat.h"
#include "backend/volume/view.h"

/* Up to so many inodes, `status` counts afresh. */
#define CENSUS_ON_DEMAND_MAX 20000
#define DEPTH_MAX (1 << 20)

static const char *const names[] = {"hot", "warm", "cold", "auto"};

/* Judges files on one snapshot, and remembers what it has learnt of directories. */
struct judge {
    struct sql *snapshot;
    uint64_t last_old;
    bool any_pins;
    struct map pins; /* by directory: a pointer into `names` */
};

struct tally {
    uint64_t top;
    struct map within; /* by directory: `names` if it is in the tree, else one past that */
    struct heat_census census;
};

const char *classes_name(enum heat_class class)
{
    return names[class];
}

int classes_parse(const char *name, enum heat_class *class, struct error *error)
{
    for (*class = HEAT_HOT; *class <= HEAT_AUTO; (*class)++)
        if (strcmp(name, names[*class]) == 0)
            return 0;
    return error_set(error, -EINVAL, "\"%s\" is not a class: use hot, warm, cold or auto", name);
}

static void judge_free(struct judge *judge)
{
    map_free(&judge->pins);
}
#define AUTO_JUDGE __attribute__((cleanup(judge_free)))

static struct judge judge_for(struct heat *heat, struct sql *snapshot)
{
    uint64_t first;
    return (struct judge){.snapshot = snapshot,
                          .last_old = heat_state(heat).last_old,
                          .any_pins = heat_pin_next(snapshot, 0, &first) != -ENOENT};
}

/* Gives 0 above the root, and for an inode whose directory is gone. */
static int parent_of(struct sql *snapshot, uint64_t id, uint64_t *parent)
{
    struct inode inode = {0};
    int result = id == VOLUME_ROOT ? -ENOENT : inode_table_get(snapshot, id, &inode);
    *parent = result == 0 ? inode.parent : 0;
    return result == -ENOENT ? 0 : result;
}

static int nearest_pin(struct sql *snapshot, uint64_t id, enum heat_class *pin)
{
    *pin = HEAT_AUTO;
    for (size_t depth = 0; id && depth < DEPTH_MAX; depth++) {
        int result = heat_pin_get(snapshot, id, pin);
        if (result != -ENOENT)
            return result;
        TRY(parent_of(snapshot, id, &id));
    }
    return 0;
}

static int lies_within(struct sql *snapshot, uint64_t id, uint64_t top, bool *within)
{
    for (size_t depth = 0; id && id != top && depth < DEPTH_MAX; depth++)
        TRY(parent_of(snapshot, id, &id));
    *within = id == top;
    return 0;
}

static int pin_of(struct judge *judge, const struct inode *inode, enum heat_class *pin)
{
    *pin = HEAT_AUTO;
    int result = judge->any_pins ? heat_pin_get(judge->snapshot, inode->id, pin) : 0;
    if (result != -ENOENT || inode->id == VOLUME_ROOT)
        return result == -ENOENT ? 0 : result;
    const char *const *known = map_get(&judge->pins, inode->parent);
    if (known) {
        *pin = known - names;
        return 0;
    }
    TRY(nearest_pin(judge->snapshot, inode->parent, pin));
    map_put(&judge->pins, inode->parent, (void *)&names[*pin]);
    return 0;
}

struct verdict {
    enum heat_class pin;
    enum heat_class class;
    struct heat_row row;
};

static int judge_file(struct judge *judge, const struct inode *file, struct verdict *verdict)
{
    verdict->row = (struct heat_row){.rank = HEAT_COLD};
    TRY(pin_of(judge, file, &verdict->pin));
    int result = heat_table_get(judge->snapshot, file->id, &verdict->row);
    if (result != -ENOENT)
        TRY(result);
    verdict->class = MIN(verdict->row.rank, file->id > judge->last_old ? HEAT_WARM : HEAT_COLD);
    if (verdict->pin != HEAT_AUTO)
        verdict->class = verdict->pin;
    return 0;
}

void classes_of_view(void *context, struct sql *snapshot, uint64_t id,
                     struct view_attributes *attributes)
{
    static const enum view_class classes[] = {VIEW_HOT, VIEW_WARM, VIEW_COLD};
    AUTO_JUDGE struct judge judge = judge_for(context, snapshot);
    struct inode file = {.id = id};
    struct verdict verdict;
    /* On an error the file is backed up as warm; the view's own queries report it. */
    if ((judge.any_pins && inode_table_get(snapshot, id, &file) < 0) ||
        judge_file(&judge, &file, &verdict) < 0)
        return;
    attributes->class = classes[verdict.class];
    attributes->write_intensive = verdict.row.write_intensive;
}

int classes_walk(struct heat *heat, struct sql *snapshot, classes_visitor *visit, void *context)
{
    AUTO_JUDGE struct judge judge = judge_for(heat, snapshot);
    AUTO(sql_done) struct sql_rows *rows = inode_table_all(snapshot);
    struct inode file;
    int result;
    while ((result = inode_table_next(rows, &file)) > 0) {
        struct verdict verdict;
        if (!S_ISREG(file.mode))
            continue;
        TRY(judge_file(&judge, &file, &verdict));
        TRY(visit(context, snapshot, &file, verdict.class));
    }
    return result;
}

static int count_file(void *context, struct sql *snapshot, const struct inode *file,
                      enum heat_class class)
{
    struct tally *tally = context;
    const char *const *known =
        tally->top == VOLUME_ROOT ? names : map_get(&tally->within, file->parent);
    if (!known) {
        bool within;
        TRY(lies_within(snapshot, file->parent, tally->top, &within));
        known = names + !within;
        map_put(&tally->within, file->parent, (void *)known);
    }
    if (known == names) {
        tally->census.files[class]++;
        tally->census.bytes[class] += file->allocated;
    }
    return 0;
}

static int count_tree(struct heat *heat, struct sql *snapshot, uint64_t top,
                      struct heat_census *census)
{
    struct tally tally = {.top = top};
    int result = classes_walk(heat, snapshot, count_file, &tally);
    map_free(&tally.within);
    *census = tally.census;
    return result;
}

int classes_take_census(struct heat *heat, struct error *error)
{
    uint64_t activity = volume_activity(heat->volume);
    uint64_t changes = heat_changes(heat);
    struct sql *snapshot;
    TRY(volume_snapshot(heat->volume, &snapshot, error));
    struct volume_usage usage;
    volume_usage(heat->volume, &usage);
    struct heat_census census;
    int result = count_tree(heat, snapshot, VOLUME_ROOT, &census);
    volume_snapshot_close(heat->volume, snapshot);
    if (result < 0)
        return error_system(error, result, "counting the files of each class");
    census.others = amount_less(usage.inodes, census.files[HEAT_HOT] + census.files[HEAT_WARM] +
                                                  census.files[HEAT_COLD]);
    LOCKED(&heat->lock);
    heat->state.census = census;
    heat->census_activity = activity;
    heat->census_changes = changes;
    return 0;
}

static json_t *census_json(const struct heat_census *census)
{
    json_t *classes = json_object();
    for (size_t i = 0; i < HEAT_CLASSES; i++)
        REQUIRE(json_object_set_new(classes, names[i],
                                    json_pack("{sI sI}", "files", (json_int_t)census->files[i],
                                              "bytes", (json_int_t)census->bytes[i])) == 0);
    return classes;
}

json_t *classes_json(struct heat *heat)
{
    struct volume_usage usage;
    volume_usage(heat->volume, &usage);
    uint64_t activity = volume_activity(heat->volume);
    mutex_lock(&heat->lock);
    bool outdated = heat->census_activity != activity || heat->census_changes != heat->changes;
    mutex_unlock(&heat->lock);
    if (outdated && usage.inodes <= CENSUS_ON_DEMAND_MAX)
        (void)classes_take_census(heat, NULL); /* The last one is better than none. */

    struct heat_census census = heat_state(heat).census;
    uint64_t files = amount_less(usage.inodes, census.others);
    uint64_t bytes = usage.file_bytes;
    for (size_t class = HEAT_HOT; class <= HEAT_COLD; class += HEAT_COLD) {
        census.files[class] = MIN(census.files[class], files);
        census.bytes[class] = MIN(census.bytes[class], bytes);
        files -= census.files[class];
        bytes -= census.bytes[class];
    }
    census.files[HEAT_WARM] = files;
    census.bytes[HEAT_WARM] = bytes;
    return census_json(&census);
}

static int describe(struct heat *heat, struct sql *snapshot, uint64_t id, bool count,
                    json_t *result)
{
    AUTO_JUDGE struct judge judge = judge_for(heat, snapshot);
    struct inode inode;
    struct verdict verdict;
    TRY(inode_table_get(snapshot, id, &inode));
    TRY(judge_file(&judge, &inode, &verdict));
    const struct heat_row *row = &verdict.row;
    json_t *facts =
        json_pack("{ss sb}", "class", names[S_ISREG(inode.mode) ? verdict.class : verdict.pin],
                  "pinned", verdict.pin != HEAT_AUTO);
    REQUIRE(json_object_update_new(result, facts) == 0);
    if (S_ISREG(inode.mode)) {
        uint64_t period = heat_state(heat).period;
        facts = json_pack(
            "{sf sb sb}", "popularity", heat_decayed(heat->settings, row, amount_less(period, 1)),
            "read_intensive", row->read_intensive, "write_intensive", row->write_intensive);
        REQUIRE(json_object_update_new(result, facts) == 0);
    } else if (S_ISDIR(inode.mode) && count) {
        struct heat_census census;
        TRY(count_tree(heat, snapshot, id, &census));
        REQUIRE(json_object_set_new(result, "classes", census_json(&census)) == 0);
    }
    return 0;
}

int classes_describe(struct heat *heat, uint64_t inode, bool count, json_t *result,
                     struct error *error)
{
    struct sql *snapshot;
    TRY(volume_snapshot(heat->volume, &snapshot, error));
    int outcome = describe(heat, snapshot, inode, count, result);
    volume_snapshot_close(heat->volume, snapshot);
    return outcome < 0 ? error_system(error, outcome, "cannot tell the class") : 0;
}

struct pinning {
    uint64_t inode;
    enum heat_class pin;
    bool needed; /* "auto" needs no pin unless there is one above */
    uint64_t *overruled;
    size_t count;
};

/* Also finds the pins of files that are gone, as those lie within no tree. */
static int plan_pin(struct sql *snapshot, struct pinning *pinning)
{
    int result;
    for (uint64_t id = 0; (result = heat_pin_next(snapshot, id, &id)) == 0;) {
        bool within;
        TRY(lies_within(snapshot, id, pinning->inode, &within));
        struct inode inode;
        if (within || inode_table_get(snapshot, id, &inode) == -ENOENT)
            APPEND(pinning->overruled, pinning->count, id);
    }
    if (result != -ENOENT)
        return result;
    uint64_t parent;
    enum heat_class above;
    TRY(parent_of(snapshot, pinning->inode, &parent));
    TRY(nearest_pin(snapshot, parent, &above));
    pinning->needed = pinning->pin != HEAT_AUTO || above != HEAT_AUTO;
    return 0;
}

static int store_pin(void *context, struct sql *sql)
{
    const struct pinning *pinning = context;
    for (size_t i = 0; i < pinning->count; i++)
        TRY(heat_pin_delete(sql, pinning->overruled[i]));
    return pinning->needed ? heat_pin_put(sql, pinning->inode, pinning->pin) : 0;
}

int classes_pin(struct heat *heat, uint64_t inode, enum heat_class pin, struct error *error)
{
    struct pinning pinning = {.inode = inode, .pin = pin};
    struct sql *snapshot;
    TRY(volume_snapshot(heat->volume, &snapshot, error));
    int result = plan_pin(snapshot, &pinning);
    volume_snapshot_close(heat->volume, snapshot);
    APPEND(pinning.overruled, pinning.count, inode);
    if (result == 0)
        result = view_change(heat->volume, pinning.overruled, pinning.count, store_pin, &pinning);
    free(pinning.overruled);
    if (result < 0)
        return error_system(error, result, "cannot pin the class");
    heat_note_change(heat);
    TRY(volume_commit(heat->volume, error));
    scheduler_wake(heat->scheduler);
    return classes_take_census(heat, error);
}
