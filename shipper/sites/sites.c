#include "shipper/sites/sites.h"

#include "shipper/sites/layouts.h"
#include "store/version.h"

#include <stdio.h>
#include <stdlib.h>

void site_clear_links(struct site *site)
{
    for (size_t i = 0; i < site->links.count; i++) {
        key_filter_free(&site->links.items[i].filter);
    }
    site->links.count = 0;
}

void sites_free(struct sites *sites)
{
    for (size_t i = 0; i < sites->rows.count; i++) {
        struct site *site = sites->rows.items[i];
        site_clear_links(site);
        free(site->links.items);
        free(site->known_origins.items);
        key_filter_free(&site->reach);
        key_filter_free(&site->delete_reach);
        free(site);
    }
    for (size_t i = 0; i < sites->layouts.count; i++) {
        layout_free(&sites->layouts.items[i]);
    }
    free(sites->layouts.items);
    free(sites->rows.items);
    buffer_free(&sites->encoded);
    *sites = (struct sites){0};
}

struct site *sites_find(const struct sites *sites, uint32_t id)
{
    size_t low = 0;
    size_t high = sites->rows.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (sites->rows.items[middle]->id < id) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    bool found = low < sites->rows.count && sites->rows.items[low]->id == id;
    return found ? sites->rows.items[low] : NULL;
}

struct site *sites_find_or_add(struct sites *sites, const char *name)
{
    uint32_t id = site_id(name);
    struct site *site = sites_find(sites, id);
    if (site != NULL || sites->rows.count >= SITES_MAX) {
        return site;
    }

    site = memory_new(1, sizeof *site);
    site->id = id;
    site->held = sites_held_by(sites, name);
    site->reach = KEY_FILTER_NONE;
    site->delete_reach = KEY_FILTER_NONE;
    memcpy(site->home, node_name_site(name).text, NAME_SIZE);
    (void)snprintf(site->name, sizeof site->name, "%s", name);
    LIST_PUSH(sites->rows, site);

    struct site **rows = sites->rows.items;
    for (size_t place = sites->rows.count - 1; place > 0 && rows[place - 1]->id > id; place--) {
        rows[place] = rows[place - 1];
        rows[place - 1] = site;
    }
    return site;
}

struct site *sites_admit(struct sites *sites, const char *name)
{
    bool has_room = sites->rows.count < SITES_FROM_PEERS_MAX;
    return has_room ? sites_find_or_add(sites, name) : sites_find(sites, site_id(name));
}

void site_add_link(struct site *site, uint32_t to, const struct key_filter *filter,
                   bool ships_deletes)
{
    struct site_link link = {.to = to, .ships_deletes = ships_deletes};
    key_filter_copy(&link.filter, filter);
    LIST_PUSH(site->links, link);
}

const struct site_link *site_link_to(const struct site *site, uint32_t to)
{
    for (size_t i = 0; site != NULL && i < site->links.count; i++) {
        if (site->links.items[i].to == to) {
            return &site->links.items[i];
        }
    }
    return NULL;
}

bool site_knows_origin(const struct site *site, uint64_t origin)
{
    for (size_t i = 0; i < site->known_origins.count; i++) {
        if (site->known_origins.items[i] == origin) {
            return true;
        }
    }
    return false;
}

static void encode_row(const struct site *site, struct buffer *into)
{
    buffer_put_sized(into, slice_of_text(site->name));
    buffer_put_u64(into, site->origin);
    buffer_put_u64(into, site->as_of);
    buffer_put_varint(into, site->placement);
    buffer_put_varint(into, site->links.count);
    for (size_t i = 0; i < site->links.count; i++) {
        buffer_put_u32(into, site->links.items[i].to);
        key_filter_encode(&site->links.items[i].filter, into);
        buffer_put_u8(into, site->links.items[i].ships_deletes);
    }
    buffer_put_varint(into, site->known_origins.count);
    for (size_t i = 0; i < site->known_origins.count; i++) {
        buffer_put_u64(into, site->known_origins.items[i]);
    }
}

static bool decode_row(struct sites *sites, struct reader *reader)
{
    char name[NAME_SIZE];
    if (!node_name_read(reader, name)) {
        return false;
    }

    struct site *site = sites_find_or_add(sites, name);
    if (site == NULL || site->origin != 0) {
        return false;
    }
    site->origin = reader_u64(reader);
    site->as_of = reader_u64(reader);
    site->placement = reader_varint(reader);
    for (uint64_t left = reader_count(reader, SITES_MAX); left > 0; left--) {
        struct site_link link = {.to = reader_u32(reader)};
        key_filter_decode(&link.filter, reader);
        link.ships_deletes = reader_u8(reader) != 0;
        LIST_PUSH(site->links, link);
    }
    for (uint64_t left = reader_count(reader, SITES_MAX); left > 0; left--) {
        uint64_t origin = reader_u64(reader);
        LIST_PUSH(site->known_origins, origin);
    }
    return !reader->failed && origin_site(site->origin) == site->id;
}

void sites_publish(struct sites *sites, struct site *own, uint64_t origin, uint64_t stamp)
{
    bool changed = own->origin != origin;
    size_t known = 0;
    for (size_t i = 0; i < sites->rows.count; i++) {
        const struct site *site = sites->rows.items[i];
        if (site != own && site->origin != 0) {
            changed = changed || !site_knows_origin(own, site->origin);
            known++;
        }
    }

    if (changed || known != own->known_origins.count) {
        own->origin = origin;
        own->as_of = MAX(own->as_of + 1, stamp);
        own->known_origins.count = 0;
        for (size_t i = 0; i < sites->rows.count; i++) {
            if (sites->rows.items[i] != own && sites->rows.items[i]->origin != 0) {
                LIST_PUSH(own->known_origins, sites->rows.items[i]->origin);
            }
        }
    }

    sites->encoded.size = 0;
    buffer_put_varint(&sites->encoded, sites->layouts.count);
    for (size_t i = 0; i < sites->layouts.count; i++) {
        layout_encode(&sites->layouts.items[i], &sites->encoded);
    }
    for (size_t i = 0; i < sites->rows.count; i++) {
        if (sites->rows.items[i]->origin != 0) {
            encode_row(sites->rows.items[i], &sites->encoded);
        }
    }
    sites->hash = checksum(buffer_slice(&sites->encoded), 0);
}

/* Moves what a site publishes, and leaves `from` with what `into` had. */
static void take_row(struct site *into, struct site *from)
{
    struct site old = *into;
    into->origin = from->origin;
    into->as_of = from->as_of;
    into->placement = from->placement;
    into->links = from->links;
    into->known_origins = from->known_origins;
    from->links = old.links;
    from->known_origins = old.known_origins;
}

/* Adds the names in a table's filters to `named`, for as long as they are few enough. */
static bool gather_set_names(const struct sites *sites, const struct sites *superseding,
                             struct key_filter *named, size_t *count)
{
    for (size_t i = 0; i < sites->rows.count; i++) {
        const struct site *site = sites->rows.items[i];
        const struct site *rival = sites_find(superseding, site->id);
        for (size_t l = 0; (rival == NULL || rival->as_of <= site->as_of) && l < site->links.count;
             l++) {
            struct named_set set;
            struct reader names = key_filter_names(&site->links.items[l].filter);
            while (*count <= SITES_SET_NAMES_MAX && key_filter_next(&names, &set)) {
                if (!key_filter_passes(named, (struct key_group){set.name, 0})) {
                    key_filter_add_name(named, set.name);
                    ++*count;
                }
            }
        }
    }
    return *count <= SITES_SET_NAMES_MAX;
}

static bool name_few_sets(const struct sites *mine, const struct sites *theirs)
{
    struct key_filter named = KEY_FILTER_NONE;
    size_t count = 0;
    bool are_few = gather_set_names(mine, theirs, &named, &count) &&
                   gather_set_names(theirs, mine, &named, &count);
    key_filter_free(&named);
    return are_few;
}

bool sites_merge(struct sites *sites, struct site *own, struct slice encoded, uint64_t horizon,
                 void (*restarted)(void *context, const struct site *site), void *context)
{
    struct sites theirs = {0};
    struct reader reader = reader_of(encoded);
    bool ok = encoded.size == 0 || layouts_decode(&theirs, &reader);
    while (ok && reader.rest.size > 0) {
        ok = decode_row(&theirs, &reader);
    }
    bool is_from_peer = own != NULL;
    ok = ok && (!is_from_peer || name_few_sets(sites, &theirs)) &&
         layouts_merge(sites, own, &theirs);

    for (size_t i = 0; ok && i < theirs.rows.count; i++) {
        struct site *row = theirs.rows.items[i];
        if (row->as_of > horizon) {
            continue;
        }
        struct site *mine =
            is_from_peer ? sites_admit(sites, row->name) : sites_find_or_add(sites, row->name);
        if (mine == NULL || version_compare((struct version){row->as_of, row->origin},
                                            (struct version){mine->as_of, mine->origin}) <= 0) {
            continue;
        }
        if (mine == own) {
            own->as_of = row->as_of + 1;
            continue;
        }

        bool has_restarted = mine->origin != row->origin;
        take_row(mine, row);
        if (has_restarted && restarted != NULL) {
            restarted(context, mine);
        }
    }
    sites_free(&theirs);
    return ok;
}
