/* The orders that last, as a cluster keeps them for all its members: whether a destination is
 * paused, and whether a site is retired. It is plain state, with no I/O. */
#pragma once

#include "base/memory.h"
#include "base/reader.h"
#include "shipper/shipper.h"

#define DECREES_MAX 256

struct decree {
    char name[NAME_SIZE];
    enum steering order; /* STEER_PAUSE, STEER_RESUME or STEER_RETIRE */
    uint64_t id;         /* random; an order that is given again has another */
    uint64_t given_at;   /* a stamp */
};

/* Oldest first. Zeroed, it is empty. */
struct decrees {
    LIST(struct decree) list;
};

/* The one that such an order would replace; NULL if there is none. */
struct decree *decrees_find(const struct decrees *decrees, enum steering order, const char *name);

/* False if there is no room, even without the oldest resumption. */
bool decrees_put(struct decrees *decrees, const struct decree *decree);
void decrees_remove(struct decrees *decrees, const struct decree *decree);

/* Their number; and for each its name with its size, a byte for the order, and the id and the stamp
 * in 8 bytes each. */
void decrees_encode(const struct decrees *decrees, struct buffer *into);
/* Bad bytes fail the reader. */
void decrees_decode(struct decrees *decrees, struct reader *reader);
