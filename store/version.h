/* Versions, which decide the conflicts between sites.
 *
 * A stamp is a reading of a hybrid logical clock, in nanoseconds of Unix time. An origin names one
 * start of one node: its upper half is the id of the site, and the lower is random, never 0. */
#pragma once

#include "base/hash.h"

struct version {
    uint64_t stamp;
    uint64_t origin;
};

static inline int version_compare(struct version a, struct version b)
{
    if (a.stamp != b.stamp) {
        return a.stamp < b.stamp ? -1 : 1;
    }
    return (a.origin > b.origin) - (a.origin < b.origin);
}

static inline uint32_t origin_site(uint64_t origin)
{
    return (uint32_t)(origin >> 32);
}

/* Never 0. */
static inline uint32_t site_id(const char *name)
{
    uint32_t id = (uint32_t)checksum(slice_of_text(name), 0);
    return id == 0 ? 1 : id;
}
