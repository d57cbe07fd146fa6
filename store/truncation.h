/* A truncation: one tombstone over many records. It reaches a record that passes its filter,
 * that one of its sites wrote, and whose stamp is at or before its cutoff.
 *
 * All of that is in the record's key: the cutoff in 8 bytes, the filter, a varint count, and the
 * site ids in 4 bytes each. So each truncation is a record of its own, and cutoffs merge by maximum
 * with no conflict between them. */
#pragma once

#include "base/memory.h"
#include "store/key_filter.h"
#include "store/record.h"

#define TRUNCATION_KEY_SIZE_MAX 65535

struct truncation {
    uint64_t cutoff;
    struct key_filter filter;
    LIST(uint32_t) sites;
};

void truncation_free(struct truncation *truncation);
void truncation_add_site(struct truncation *truncation, uint32_t site);
bool truncation_has_site(const struct truncation *truncation, uint32_t site);
bool truncation_reaches(const struct truncation *truncation, struct key_group group,
                        struct version version);

void truncation_encode(const struct truncation *truncation, struct buffer *key);
/* On failure there is nothing to free. */
bool truncation_decode(struct truncation *truncation, struct slice key);
