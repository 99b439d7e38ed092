/* Shared memory for direct I/O. A job that timed out keeps its slab alive until it returns. */
#ifndef TIERFS_POOL_SLAB_H
#define TIERFS_POOL_SLAB_H

#include <stdatomic.h>

#include "backend/base/memory.h"

/*
 * A fixed stock of huge pages. A transfer from ordinary pages reaches the disk's driver as one
 * piece for each 4 KiB, and a few such transfers fill its queue; from huge pages it is one piece.
 */
struct slab_stock;

#define SLAB_STOCK_BYTES_MIN (128 * KIB)

struct slab {
    atomic_uint references;
    uint8_t *data;
    struct slab_stock *stock; /* NULL if the data follows this struct */
    size_t units;
};

struct slab_stock *slab_stock_new(void);
/* It lives on until its last slab is released. */
void slab_stock_release(struct slab_stock *stock);

/* Aligned, and not cleared. */
struct slab *slab_new(size_t size);
/* The same, but from the stock if the size is at least its minimum, and it has not run out. */
struct slab *slab_take(struct slab_stock *stock, size_t size);
struct slab *slab_hold(struct slab *slab);
void slab_release(struct slab *slab);
DEFINE_AUTO(slab_release)

#endif
