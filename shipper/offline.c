/* Gives a store that no node is running the raider's limits, as its last checkpoint has them. */
#include "shipper/internal.h"

#include <stdlib.h>

struct shipper_offline {
    struct store *store;
    struct sites sites;
    struct standings standings;
    LIST(struct reap_destination) destinations;
    LIST(struct reap_writer) writers;
    struct reap_limits limits;
};

static const struct reap_limits *limits(void *context)
{
    struct shipper_offline *offline = context;
    return &offline->limits;
}

static void gather_limits(struct shipper_offline *offline)
{
    for (size_t i = 0; i < offline->standings.list.count; i++) {
        const struct standing *standing = &offline->standings.list.items[i];
        const struct site *site = sites_find(&offline->sites, site_id(standing->name));
        if (standing->is_feed || site == NULL || site->retired_at == 0) {
            LIST_PUSH(offline->destinations,
                      (struct reap_destination){standing->name, standing->last_ship_time});
        }
    }
    for (size_t i = 0; i < offline->sites.rows.count; i++) {
        const struct site *site = offline->sites.rows.items[i];
        if (!key_filter_passes_none(&site->reach)) {
            LIST_PUSH(offline->writers, (struct reap_writer){site->name, site->id, &site->reach});
        }
    }
    offline->limits = (struct reap_limits){offline->destinations.items, offline->destinations.count,
                                           offline->writers.items, offline->writers.count, false};
}

struct shipper_offline *shipper_attach_offline(struct store *store)
{
    struct shipper_offline *offline = memory_new(1, sizeof *offline);
    offline->store = store;
    annex_decode(store_annex(store), &offline->sites, &offline->standings);

    struct store_history history = store_history(store);
    if (history.ancestor_count > 0) {
        uint64_t last_origin = history.ancestors[history.ancestor_count - 1].origin;
        sites_trace_paths(&offline->sites, origin_site(last_origin));
    }
    gather_limits(offline);
    store_listen(store, &(struct store_listener){.limits = limits, .context = offline});
    return offline;
}

void shipper_detach_offline(struct shipper_offline *offline)
{
    store_listen(offline->store, NULL);
    sites_free(&offline->sites);
    standings_free(&offline->standings);
    free(offline->destinations.items);
    free(offline->writers.items);
    free(offline);
}
