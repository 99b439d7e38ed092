/* The request behind `tierfs where`. */
#include <errno.h>
#include <string.h>

#include "backend/base/text.h"
#include "backend/model/live/scheme.h"
#include "backend/pool/members.h"
#include "backend/upkeep/classes/classes.h"
#include "backend/volume/maintain.h"
#include "fs/service/service.h"

struct survey {
    struct disk_info *disks;
    size_t disk_count;
    json_t *placements; /* one for each scheme and set of disks, under a text that names them */
    json_t *paths;      /* every disk, as a key */
};

static json_t *disk_path(const struct survey *survey, uint32_t id)
{
    for (size_t i = 0; i < survey->disk_count; i++)
        if (survey->disks[i].id == id)
            return text_json(survey->disks[i].path);
    return json_null();
}

static json_t *describe_stripe(struct survey *survey, const struct stripe_info *stripe)
{
    json_t *paths = json_array();
    for (uint32_t i = 0; i < stripe->n; i++) {
        json_t *path = disk_path(survey, stripe->shards[i].disk);
        if (json_is_string(path))
            wire_put(survey->paths, json_string_value(path), json_true());
        wire_append(paths, path);
    }
    const char *layout = stripe->layout == STRIPE_FLOW ? "flow" : "block";
    return json_pack("{s:s, s:s, s:o, s:i, s:i, s:i}", "scheme",
                     scheme_text((struct scheme){stripe->k, stripe->n - stripe->k}).text, "layout",
                     stripe->k == 1 ? "copies" : layout, "disks", paths, "shards", (int)stripe->n,
                     "available_shards", (int)stripe->available, "needed_shards", (int)stripe->k);
}

/* -ESTALE if upkeep has moved the bytes meanwhile. */
static int add_share(struct survey *survey, struct pool *pool, const struct volume_share *share)
{
    struct segment_info segment;
    struct stripe_info stripe;
    TRY(pool_segment_info(pool, share->segment, &segment));
    TRY(pool_stripe_info(pool, segment.stripe, &stripe));
    AUTO(json_decref) json_t *placement = describe_stripe(survey, &stripe);
    AUTO(free) char *name = json_dumps(placement, JSON_COMPACT);
    REQUIRE(name);
    int64_t before = wire_integer(json_object_get(survey->placements, name), "bytes");
    wire_put(placement, "bytes", json_integer(before + (json_int_t)share->bytes));
    wire_put(survey->placements, name, TAKE(placement));
    return 0;
}

static void conclude(const struct survey *survey, json_t *result)
{
    json_t *paths = json_array();
    json_t *placements = json_array();
    const char *scheme = NULL;
    const char *key;
    json_t *value;
    json_object_foreach (survey->paths, key, value)
        wire_append(paths, json_string(key));
    json_object_foreach (survey->placements, key, value) {
        const char *own = wire_text(value, "scheme");
        scheme = !scheme || strcmp(scheme, own) == 0 ? own : "mixed";
        wire_append(placements, json_incref(value));
    }
    wire_put(result, "scheme", text_json(scheme));
    wire_put(result, "disks", paths);
    wire_put(result, "placements", placements);
}

static int survey_file(struct service *service, uint64_t inode, json_t *result)
{
    struct volume_where where;
    TRY(volume_where(service_volume(service), inode, &where));
    AUTO(free) struct volume_share *shares = where.shares;
    AUTO(json_decref) json_t *placements = json_object();
    AUTO(json_decref) json_t *paths = json_object();
    struct survey survey = {.placements = placements, .paths = paths};
    AUTO(free) struct disk_info *disks = pool_disks(service_pool(service), &survey.disk_count);
    survey.disks = disks;
    for (size_t i = 0; i < where.share_count; i++)
        TRY(add_share(&survey, service_pool(service), &shares[i]));

    bool has_backup = !settings_is(service_settings(service), "backup.url", "");
    const char *backup = !has_backup ? "none" : where.backed_up ? "current" : "pending";
    wire_put(result, "inode", json_integer((json_int_t)inode));
    wire_put(result, "size_bytes", json_integer((json_int_t)where.size));
    wire_put(result, "extents", json_integer((json_int_t)where.extents));
    conclude(&survey, result);
    wire_put(result, "backup", json_string(backup));
    wire_put(result, "backlog_bytes", json_integer(has_backup ? where.unpublished_bytes : 0));
    return 0;
}

/* {inode} -> what `tierfs where --json` prints */
static int handle_where(struct service *service, struct wire_call *call, struct error *error)
{
    int result = -ESTALE;
    for (int attempt = 0; attempt < 10 && result == -ESTALE; attempt++)
        result = survey_file(service, wire_integer(call->request, "inode"), call->result);
    if (result < 0)
        return error_system(error, result, "cannot tell where the file is");
    return classes_describe(service_heat(service), wire_integer(call->request, "inode"), false,
                            call->result, error);
}

const struct service_request where_requests[] = {
    {"where", handle_where, false},
    {0},
};
