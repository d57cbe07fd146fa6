#include "shipper/placement.h"

#include "shipper/internal.h"
#include "store/rules.h"

bool placement_is_followed(const struct keyspace *keyspace)
{
    uint64_t placement = sites_placement(&keyspace->sites);
    return placement == 0
               ? !config_is_clustered(keyspace->shipper->config)
               : placement == keyspace->followed_placement &&
                     partitions_are_equal(store_held(keyspace->store), keyspace->followed_held);
}

void placement_note_followed(struct keyspace *keyspace)
{
    keyspace->followed_placement = sites_placement(&keyspace->sites);
    keyspace->followed_held = store_held(keyspace->store);
}

/* Whether any node of a site, past or present, has a path here or has been heard. */
static bool is_source(const struct keyspace *keyspace, const char *home)
{
    const struct marks *marks = store_history(keyspace->store).durable_marks;
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        const struct site *site = keyspace->sites.rows.items[i];
        if (strcmp(site->home, home) == 0 && site->retired_at == 0 &&
            (site == keyspace->own || !key_filter_passes_none(&site->reach) ||
             marks_of_site(marks, site->id, MARK_SEEN) != 0)) {
            return true;
        }
    }
    return false;
}

static bool has_followed(const struct keyspace *keyspace, const struct site *site)
{
    struct key_filter arriving = key_filter_of(store_held(keyspace->store));
    key_filter_narrow(&arriving, &site->reach);
    bool has_path = !key_filter_passes_none(&arriving);
    uint64_t heard = marks_least(store_history(keyspace->store).durable_marks, &arriving,
                                 site->origin, MARK_HELD_WRITES);
    key_filter_free(&arriving);

    /* An old row may not show the path that a node has by now. */
    bool may_have_path =
        site->retired_at == 0 && partitions_meet(site->held, store_held(keyspace->store)) &&
        sites_layout(&keyspace->sites, site->home) != NULL && is_source(keyspace, site->home);
    return (!has_path && !may_have_path) ||
           (site->placement == keyspace->own->placement && heard >= site->as_of);
}

bool placement_check(const struct keyspace *keyspace)
{
    if (!keyspace->shipper->is_on_duty ||
        keyspace->own->placement != sites_placement(&keyspace->sites)) {
        return false;
    }
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        const struct site *site = keyspace->sites.rows.items[i];
        if (site != keyspace->own && !has_followed(keyspace, site) && RULE_HOLDS(RULE_PLACEMENT)) {
            return false;
        }
    }
    return true;
}
