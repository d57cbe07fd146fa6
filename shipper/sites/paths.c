/* Works out from the table of sites what can come from each to here. */
#include "shipper/sites/sites.h"

/* Adds what passes a link and then reaches here from its far end, which is NULL if that is here.
 * Returns whether that is anything new. */
static bool extend(struct key_filter *reach, const struct site_link *link, struct partitions held,
                   const struct key_filter *onward)
{
    struct key_filter path = key_filter_of(held);
    key_filter_narrow(&path, &link->filter);
    if (onward != NULL) {
        key_filter_narrow(&path, onward);
    }

    bool is_new = !key_filter_contains(reach, &path);
    if (is_new) {
        key_filter_widen(reach, &path);
    }
    key_filter_free(&path);
    return is_new;
}

static bool follow_links(const struct sites *sites, struct site *site, uint32_t own_id)
{
    bool grown = false;
    for (size_t i = 0; i < site->links.count; i++) {
        const struct site_link *link = &site->links.items[i];
        const struct site *next = sites_find(sites, link->to);
        bool ends_here = link->to == own_id;
        if (next == NULL && !ends_here) {
            continue;
        }

        grown |= extend(&site->reach, link, site->held, ends_here ? NULL : &next->reach);
        grown |= link->ships_deletes && extend(&site->delete_reach, link, site->held,
                                               ends_here ? NULL : &next->delete_reach);
    }
    return grown;
}

void sites_trace_paths(struct sites *sites, uint32_t own_id)
{
    for (size_t i = 0; i < sites->rows.count; i++) {
        struct site *site = sites->rows.items[i];
        site->held = sites_held_by(sites, site->name);
        key_filter_copy(&site->reach, &KEY_FILTER_NONE);
        key_filter_copy(&site->delete_reach, &KEY_FILTER_NONE);
    }

    for (bool grown = true; grown;) {
        grown = false;
        for (size_t i = 0; i < sites->rows.count; i++) {
            struct site *site = sites->rows.items[i];
            if (site->id != own_id && site->retired_at == 0 && follow_links(sites, site, own_id)) {
                grown = true;
            }
        }
    }
}
