#include "store/truncation.h"

#include <stdlib.h>

#define SITES_MAX 1024

void truncation_free(struct truncation *truncation)
{
    key_filter_free(&truncation->filter);
    free(truncation->sites.items);
    *truncation = (struct truncation){0};
}

bool truncation_has_site(const struct truncation *truncation, uint32_t site)
{
    for (size_t i = 0; i < truncation->sites.count; i++) {
        if (truncation->sites.items[i] == site) {
            return true;
        }
    }
    return false;
}

void truncation_add_site(struct truncation *truncation, uint32_t site)
{
    if (!truncation_has_site(truncation, site) && truncation->sites.count < SITES_MAX) {
        LIST_PUSH(truncation->sites, site);
    }
}

bool truncation_reaches(const struct truncation *truncation, struct key_group group,
                        struct version version)
{
    return version.stamp <= truncation->cutoff && key_filter_passes(&truncation->filter, group) &&
           truncation_has_site(truncation, origin_site(version.origin));
}

void truncation_encode(const struct truncation *truncation, struct buffer *key)
{
    buffer_put_u64(key, truncation->cutoff);
    key_filter_encode(&truncation->filter, key);
    buffer_put_varint(key, truncation->sites.count);
    for (size_t i = 0; i < truncation->sites.count; i++) {
        buffer_put_u32(key, truncation->sites.items[i]);
    }
}

bool truncation_decode(struct truncation *truncation, struct slice key)
{
    struct reader reader = reader_of(key);
    *truncation = (struct truncation){.cutoff = reader_u64(&reader)};
    key_filter_decode(&truncation->filter, &reader);
    for (uint64_t left = reader_count(&reader, SITES_MAX); left > 0; left--) {
        truncation_add_site(truncation, reader_u32(&reader));
    }

    if (!reader_finished(&reader)) {
        truncation_free(truncation);
        return false;
    }
    return true;
}
