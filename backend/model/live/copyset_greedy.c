/*
 * The greedy search behind copyset_extend() and copyset_complete(). Cidon sorts the cluster for
 * each set; a heap by load, of which only the top is searched, does that work in time that is
 * linear in the number of sets.
 */
#include "backend/model/live/copyset.h"

#include <math.h>
#include <string.h>

#include "backend/base/map.h"
#include "backend/base/numbers.h"
#include "backend/base/random.h"

/* More than a pool has disks, so that there the search is exhaustive. */
#define SEARCH_LEAST 256
/* The last nodes of a turn may have met already, which costs a set. Among few nodes that shows. */
#define DRAWS_WHEN_SMALL 8

struct member {
    const struct copyset_node *node;
    double weight; /* capacity over the mean */
    uint64_t lot;  /* settles ties, without favouring neighbours */
    size_t heap_index;
    size_t set_count;
    uint32_t *partners;  /* indexes of members */
    size_t scatter;      /* how many */
    uint32_t *positions; /* times in each; NULL unless the table is chained */
    uint32_t chosen_draft;
};

/* Apart from struct member, so that going through a long list of partners stays in the cache. */
struct mark {
    uint32_t visit; /* the last list that it was found in */
    uint32_t draft;
    uint32_t met; /* members of that draft that it already shares a set with */
};

struct heap {
    struct member **members;
    size_t count;
};

/* What speaks against a candidate, the gravest first. */
struct objections {
    size_t location;
    size_t power;
    size_t met;
    size_t position;
};

struct search {
    const struct copyset_table *table;
    struct member *members;
    size_t count;
    struct map by_id;
    struct heap tiers[2]; /* indexed by `backup` */
    size_t primary_width;
    struct mark *marks; /* parallel to `members` */
    uint32_t visit;
    uint32_t draft;
    struct member **chosen; /* the draft, by position; NULL where open */
    size_t chosen_count;
    size_t met_count;
    bool strangers; /* no two members of the draft have met, which spares some searching */
    struct objections *unavoidable; /* the least seen so far, by chosen_count */
};

static double load(const struct member *member)
{
    return (double)member->scatter / member->weight;
}

static bool lighter(const struct member *member, const struct member *other)
{
    if (load(member) != load(other))
        return load(member) < load(other);
    if (member->weight != other->weight)
        return member->weight > other->weight;
    return member->lot < other->lot;
}

static void sink(struct heap *heap, size_t index)
{
    struct member *member = heap->members[index];
    for (size_t child; (child = 2 * index + 1) < heap->count; index = child) {
        if (child + 1 < heap->count && lighter(heap->members[child + 1], heap->members[child]))
            child++;
        if (!lighter(heap->members[child], member))
            break;
        heap->members[index] = heap->members[child];
        heap->members[index]->heap_index = index;
    }
    heap->members[index] = member;
    member->heap_index = index;
}

/* Records the set in search->chosen. */
static void enrol_chosen(struct search *search)
{
    for (size_t position = 0; position < search->table->width; position++) {
        struct member *member = search->chosen[position];
        if (!member)
            continue;
        member->set_count++;
        if (member->positions)
            member->positions[position]++;
        uint32_t visit = ++search->visit;
        for (size_t i = 0; !search->strangers && i < member->scatter; i++)
            search->marks[member->partners[i]].visit = visit;
        for (size_t i = 0; i < search->table->width; i++) {
            const struct member *other = search->chosen[i];
            if (other && other != member && search->marks[other - search->members].visit != visit)
                APPEND(member->partners, member->scatter, (uint32_t)(other - search->members));
        }
    }
}

static void enrol_nodes(struct search *search, const struct copyset_node *nodes, uint64_t draw)
{
    double total = 0;
    for (size_t i = 0; i < search->count; i++)
        total += (double)nodes[i].capacity_bytes;
    for (size_t i = 0; i < search->count; i++) {
        struct member *member = &search->members[i];
        double share = total > 0 ? nodes[i].capacity_bytes / total * search->count : 1;
        uint64_t seed = draw << 32 | nodes[i].id;
        member->node = &nodes[i];
        /* In steps of a quarter, so that disks of one size count as equal. */
        member->weight = fmax(round(share * 4), 1) / 4;
        member->lot = random_next(&seed);
        if (search->table->chained)
            member->positions = NEW_ARRAY(uint32_t, search->table->width);
        map_put(&search->by_id, nodes[i].id, member);
        struct heap *heap = &search->tiers[nodes[i].backup];
        member->heap_index = heap->count;
        APPEND(heap->members, heap->count, member);
    }
}

static void search_begin(struct search *search, const struct copyset_table *table,
                         const struct copyset_node *nodes, size_t count, uint64_t draw)
{
    *search = (struct search){
        .table = table,
        .members = NEW_ARRAY(struct member, count),
        .count = count,
        .marks = NEW_ARRAY(struct mark, count),
        .chosen = NEW_ARRAY(struct member *, table->width),
    };
    search->unavoidable = NEW_ARRAY(struct objections, table->width);
    for (size_t i = 0; i < table->width; i++)
        search->unavoidable[i].location = SIZE_MAX;
    enrol_nodes(search, nodes, draw);
    search->primary_width = table->width - (search->tiers[true].count > 0);
    for (size_t set = 0; set < table->count; set++) {
        for (size_t i = 0; i < table->width; i++)
            search->chosen[i] = map_get(&search->by_id, table->members[set * table->width + i]);
        enrol_chosen(search);
    }
    for (size_t tier = 0; tier < 2; tier++)
        for (size_t i = search->tiers[tier].count; i-- > 0;)
            sink(&search->tiers[tier], i);
}

static void search_end(struct search *search)
{
    for (size_t i = 0; i < search->count; i++) {
        free(search->members[i].partners);
        free(search->members[i].positions);
    }
    free(search->members);
    free(search->marks);
    free(search->chosen);
    free(search->unavoidable);
    free(search->tiers[false].members);
    free(search->tiers[true].members);
    map_free(&search->by_id);
}

static void draft_begin(struct search *search)
{
    search->draft++;
    search->chosen_count = 0;
    search->met_count = 0;
    search->strangers = true;
    for (size_t i = 0; i < search->table->width; i++)
        search->chosen[i] = NULL;
}

static size_t met_in_draft(const struct search *search, const struct member *member)
{
    const struct mark *mark = &search->marks[member - search->members];
    return mark->draft == search->draft ? mark->met : 0;
}

static void draft_add(struct search *search, struct member *member, size_t position)
{
    search->chosen[position] = member;
    search->chosen_count++;
    member->chosen_draft = search->draft;
    search->met_count += 1 + member->scatter;
    search->strangers &= met_in_draft(search, member) == 0;
    if (search->strangers && search->chosen_count == search->table->width)
        return;
    for (size_t i = 0; i < member->scatter; i++) {
        struct mark *mark = &search->marks[member->partners[i]];
        mark->met = mark->draft == search->draft ? mark->met + 1 : 1;
        mark->draft = search->draft;
    }
}

static size_t rarest_position(const struct search *search, const struct member *member)
{
    if (member->node->backup)
        return search->table->width - 1;
    size_t rarest = 0;
    for (size_t i = 1; member->positions && i < search->primary_width; i++)
        if (member->positions[i] < member->positions[rarest])
            rarest = i;
    return rarest;
}

static struct objections object(const struct search *search, const struct member *candidate,
                                size_t position)
{
    const struct copyset_node *node = candidate->node;
    struct objections found = {.met = met_in_draft(search, candidate)};
    for (size_t i = 0; (node->location || node->power_group) && i < search->table->width; i++) {
        if (!search->chosen[i])
            continue;
        const struct copyset_node *other = search->chosen[i]->node;
        found.location += copyset_shared_depth(node->location, other->location);
        found.power += node->power_group && node->power_group == other->power_group;
    }
    if (candidate->positions)
        found.position = candidate->positions[position] -
                         candidate->positions[rarest_position(search, candidate)];
    return found;
}

static int compare(struct objections one, struct objections other)
{
    return number_order(one.location, other.location)
               ?: number_order(one.power, other.power)
               ?: number_order(one.met, other.met)
               ?: number_order(one.position, other.position);
}

static struct member *best_for(struct search *search, size_t position)
{
    const struct heap *heap = &search->tiers[position >= search->primary_width];
    struct member *best = NULL;
    struct objections least = {0};
    struct objections *unavoidable = &search->unavoidable[search->chosen_count];
    bool may_settle = heap->count > SEARCH_LEAST && unavoidable->location != SIZE_MAX;
    for (size_t i = 0; i < MIN(heap->count, SEARCH_LEAST + search->met_count); i++) {
        struct member *candidate = heap->members[i];
        if (candidate->chosen_draft == search->draft)
            continue;
        struct objections found = object(search, candidate, position);
        int order = best ? compare(found, least) : -1;
        if (order < 0 || (order == 0 && lighter(candidate, best))) {
            best = candidate;
            least = found;
        }
        if (may_settle && compare(least, *unavoidable) <= 0 && load(best) == load(heap->members[0]))
            break;
    }
    if (compare(least, *unavoidable) < 0)
        *unavoidable = (struct objections){.location = least.location, .power = least.power};
    return best;
}

static bool draft_fill(struct search *search)
{
    for (size_t position = 0; position < search->table->width; position++) {
        if (search->chosen[position])
            continue;
        struct member *best = best_for(search, position);
        if (!best)
            return false;
        draft_add(search, best, position);
    }
    return true;
}

static int deeper_first(const void *one, const void *other)
{
    size_t index = (*(struct member *const *)one)->heap_index;
    size_t other_index = (*(struct member *const *)other)->heap_index;
    return number_order(other_index, index);
}

/* Adds a set for `member`, unless the best one brings it no new partner. */
static bool add_set(struct search *search, struct copyset_table *table, size_t *room,
                    struct member *member)
{
    size_t width = table->width;
    draft_begin(search);
    draft_add(search, member, rarest_position(search, member));
    if (!draft_fill(search) || (width > 1 && met_in_draft(search, member) == width - 1))
        return false;

    if (table->count == *room) {
        *room = 2 * *room + 1;
        table->members = memory_resize(table->members, *room * width, sizeof *table->members);
    }
    for (size_t i = 0; i < width; i++)
        table->members[table->count * width + i] = search->chosen[i]->node->id;
    table->count++;
    enrol_chosen(search);
    /* The deepest first: a member may only sink past others that are already in order. */
    qsort(search->chosen, width, sizeof(struct member *), deeper_first);
    for (size_t i = 0; i < width; i++)
        sink(&search->tiers[search->chosen[i]->node->backup], search->chosen[i]->heap_index);
    return true;
}

static bool wants_set(const struct search *search, const struct member *member, size_t scatter)
{
    if (member->set_count == 0)
        return true;
    double wanted = round((double)scatter * fmax(member->weight, 1));
    return search->table->width > 1 && member->scatter < fmin(wanted, search->count - 1);
}

static void extend_once(struct copyset_table *table, const struct copyset_node *nodes,
                        size_t node_count, size_t scatter_width, uint64_t draw)
{
    struct search search;
    search_begin(&search, table, nodes, node_count, draw);
    AUTO(free) bool *stuck = NEW_ARRAY(bool, node_count);
    size_t room = table->count;
    size_t least_sets =
        howmany(scatter_width, MAX(table->width, 2) - 1) * node_count / table->width;

    /* No node gets its next set before the others have had their turn, as with permutations. */
    for (size_t turn = 1, waiting = 1; waiting > 0; turn++) {
        waiting = 0;
        for (size_t i = 0; i < node_count; i++) {
            struct member *member = &search.members[i];
            if (stuck[i] || !wants_set(&search, member, scatter_width))
                continue;
            waiting++;
            if (member->set_count < turn * member->weight)
                stuck[i] = !add_set(&search, table, &room, member);
            (void)progress_report(table->progress, PROGRESS_COUNTING("drawing copysets"),
                                  table->count, MAX(table->count, least_sets));
        }
    }
    search_end(&search);
}

void copyset_extend(struct copyset_table *table, const struct copyset_node *nodes,
                    size_t node_count, size_t scatter_width)
{
    if (table->width == 0 || node_count < table->width)
        return;
    struct copyset_table best = {0};
    for (uint64_t draw = 0; draw < (node_count < SEARCH_LEAST ? DRAWS_WHEN_SMALL : 1); draw++) {
        struct copyset_table trial = *table;
        trial.members = NEW_ARRAY(uint32_t, table->count * table->width + 1);
        if (table->count > 0)
            memcpy(trial.members, table->members, table->count * table->width * sizeof(uint32_t));
        extend_once(&trial, nodes, node_count, scatter_width, draw);
        if (draw == 0 || trial.count < best.count) {
            copyset_table_free(&best);
            best = trial;
        } else {
            copyset_table_free(&trial);
        }
    }
    copyset_table_free(table);
    *table = best;
}

bool copyset_complete(const struct copyset_table *table, const struct copyset_node *nodes,
                      size_t node_count, uint32_t *members, size_t fixed_count)
{
    if (node_count < table->width)
        return false;
    struct search search;
    search_begin(&search, table, nodes, node_count, 0);
    draft_begin(&search);
    for (size_t i = 0; i < fixed_count; i++) {
        struct member *member = map_get(&search.by_id, members[i]);
        REQUIRE(member);
        draft_add(&search, member, i);
    }
    bool filled = draft_fill(&search);
    for (size_t i = fixed_count; filled && i < table->width; i++)
        members[i] = search.chosen[i]->node->id;
    search_end(&search);
    return filled;
}
