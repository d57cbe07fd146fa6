/* Replaces the destinations of a running shipper. Streams and feeds end, and are made again from
 * their standings, as they are at a start. */
#include "shipper/internal.h"

#include <stdlib.h>

static void unlink_keyspace(struct keyspace *keyspace, struct standings *standings)
{
    struct buffer annex = {0};
    struct sites sites = {0};
    keyspace_encode_annex(keyspace, &annex);
    annex_decode(buffer_slice(&annex), &sites, standings);
    sites_free(&sites);
    buffer_free(&annex);

    keyspace_free_links(keyspace);
}

void shipper_reload(struct shipper *shipper, struct transport *const *transports,
                    callback_fn change, void *context)
{
    size_t count = shipper->config->namespace_count;
    struct standings *standings = memory_new(count, sizeof *standings);

    shipper_end_sessions(shipper);
    for (size_t i = 0; i < count; i++) {
        unlink_keyspace(&shipper->keyspaces[i], &standings[i]);
    }

    change(context);
    shipper_take_destinations(shipper, transports);
    for (size_t i = 0; i < count; i++) {
        keyspace_link_again(&shipper->keyspaces[i], &standings[i]);
        standings_free(&standings[i]);
    }
    free(standings);
}
