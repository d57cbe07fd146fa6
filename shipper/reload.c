/* Replaces the destinations of a running shipper. Streams and feeds end, and are made again from
 * their standings, as they are at a start. */
#include "shipper/internal.h"
#include "shipper/links.h"

#include <stdlib.h>

static void note_standings(const struct keyspace *keyspace, struct standings *standings)
{
    struct buffer annex = {0};
    struct sites sites = {0};
    keyspace_encode_annex(keyspace, &annex);
    annex_decode(buffer_slice(&annex), &sites, standings);
    sites_free(&sites);
    buffer_free(&annex);
}

void shipper_reload(struct shipper *shipper, callback_fn change, void *context)
{
    size_t count = shipper->config->namespace_count;
    struct standings *standings = memory_new(count, sizeof *standings);
    struct line_list old_lines = shipper->lines;
    shipper->lines = (struct line_list){0};
    for (size_t i = 0; i < count; i++) {
        note_standings(&shipper->keyspaces[i], &standings[i]);
        links_close(&shipper->keyspaces[i]);
    }

    change(context);
    shipper_take_destinations(shipper);
    for (size_t i = 0; i < count; i++) {
        keyspace_link_again(&shipper->keyspaces[i], &standings[i]);
        standings_free(&standings[i]);
    }
    free(standings);

    /* Last, since closing a transport lets other work run, which must find the streams there. */
    lines_close_unused(&old_lines);
    free((void *)old_lines.items);
}
