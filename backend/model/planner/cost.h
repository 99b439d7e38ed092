/* What three copies cost in a month, after Liu, Shen et al. (PMCR), sections 3.5, 4.1 and 4.3. */
#ifndef TIERFS_MODEL_PLANNER_COST_H
#define TIERFS_MODEL_PLANNER_COST_H

#include "backend/base/memory.h"

/* Continent, country, data centre, room, rack and server. */
#define COST_LOCATION_PARTS 6

/* From 0, for one server, to 63, for two continents. Parts that are not given differ. */
uint32_t cost_distance(const char *location, const char *other);

enum cost_scheme {
    COST_THREE_WAY, /* SSD, SSD and disk */
    COST_COPYSET,   /* the same media, in copysets */
    COST_TIERED,    /* SSD, SSD and tape */
    COST_PMCR,      /* as tiered if hot; otherwise SSD, disk and compressed tape */
    COST_SCHEME_COUNT,
};

struct cost_inputs {
    double bytes;
    double hot_share;
    double compression;   /* bytes before over bytes after; 1 or more */
    double updated_share; /* of the data, each month */
    double failed_share;  /* of the nodes, each month */
    /* For a byte and a month: */
    double ssd_price;
    double disk_price;
    double tape_price;
    double transfer_price; /* for a byte and a unit of distance */
    /* From the first copy: */
    uint32_t second_distance;
    uint32_t third_distance;
};

struct cost {
    double stored_bytes;
    double storage;
    double updates;
    double recovery;
};

struct cost cost_monthly(enum cost_scheme scheme, const struct cost_inputs *inputs);

#endif
