/* Gets an entry's record from wherever it is: a segment's copy in memory, the store's cache, the
 * system's, or a worker that has read it from the disk. */
#pragma once

#include "store/cache.h"
#include "store/segment.h"
#include "store/store.h"

struct entry;

/* A stretch of a segment, read at once for one who takes records in the order of their writing. */
struct read_ahead {
    struct buffer bytes;
    uint64_t place;    /* of the first byte */
    uint64_t last_end; /* the place after the record that was last read from a file */
};

struct loader {
    struct cache cache;
    struct read_ahead ahead;
    struct buffer scratch;
    struct fetch *delivering; /* the fetch whose callback is running */
};

/* The frame lasts until the next load. Damage is reported, and is STORE_FAILED with ERROR_DAMAGED.
 * The frame may be a stand-in for a lost record. */
enum store_result load_frame(struct store *store, uint32_t number, struct store_access *access,
                             struct frame *frame);

/* The same for a client, who may well ask again: it leaves a copy in the cache. */
enum store_result load_frame_to_keep(struct store *store, uint32_t number,
                                     struct store_access *access, struct frame *frame);

/* Decodes an entry's record from bytes that were read, and deals with any damage in them. */
bool load_decode(struct store *store, uint32_t number, uint8_t *bytes, size_t size,
                 struct frame *frame, struct error *error);

/* Makes the frame of a record what its entry now says it is: a tombstone, if it has expired. */
void load_as_entry(const struct entry *entry, struct frame *frame);
