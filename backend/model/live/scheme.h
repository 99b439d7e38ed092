/* A redundancy scheme, written K+R: K data shards and R more, any K of which suffice. */
#ifndef TIERFS_MODEL_LIVE_SCHEME_H
#define TIERFS_MODEL_LIVE_SCHEME_H

#include "backend/base/units.h"

#define SCHEME_WIDTH_MAX 255

/* Two copies are 1+1. */
struct scheme {
    uint32_t data;
    uint32_t parity;
};

/* "6+3", with K and R at least 1 and at most SCHEME_WIDTH_MAX together. Errors quote the text. */
int scheme_parse(const char *text, struct scheme *scheme, struct error *error);
struct units_text scheme_text(struct scheme scheme);

uint32_t scheme_width(struct scheme scheme);
/* Bytes on disk for each byte of data. */
double scheme_overhead(struct scheme scheme);
bool scheme_equal(struct scheme scheme, struct scheme other);

#endif
