/* Small numbers for names that many index entries share: sets and origins. A name is kept for as
 * long as something holds it, and its number is then used again. Zeroed, a table is ready. */
#pragma once

#include "base/memory.h"
#include "base/slice.h"

struct name {
    uint8_t *bytes;
    uint32_t size;
    uint32_t next; /* in its chain, or among the free ones */
    uint32_t holders;
    uint32_t live_records; /* for the owner to count */
};

struct names {
    LIST(struct name) all; /* number 0 stands for none */
    uint32_t *chains;
    size_t chain_count;
    size_t count;
    uint32_t first_free;
    uint32_t last_used;
    uint64_t seed; /* set it before the first name, so that clients cannot choose collisions */
    uint64_t bytes;
};

void names_free(struct names *names);

/* 0 if it is not there. */
uint32_t names_find(const struct names *names, struct slice text);

/* Adds the name if need be, and holds it once. */
uint32_t names_hold(struct names *names, struct slice text);
void names_release(struct names *names, uint32_t number);

static inline struct slice names_text(const struct names *names, uint32_t number)
{
    return slice_of(names->all.items[number].bytes, names->all.items[number].size);
}
