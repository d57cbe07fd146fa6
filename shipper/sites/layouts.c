#include "shipper/sites/layouts.h"

#include "store/version.h"

/* The place of a site's layout, or the place where it belongs. */
static size_t place_of(const struct sites *sites, const char *site)
{
    size_t place = 0;
    while (place < sites->layouts.count && strcmp(sites->layouts.items[place].site, site) < 0) {
        place++;
    }
    return place;
}

const struct layout *sites_layout(const struct sites *sites, const char *site)
{
    size_t place = place_of(sites, site);
    bool found =
        place < sites->layouts.count && strcmp(sites->layouts.items[place].site, site) == 0;
    return found ? &sites->layouts.items[place] : NULL;
}

bool sites_set_layout(struct sites *sites, const struct layout *layout)
{
    const struct layout *known = sites_layout(sites, layout->site);
    if (known != NULL && known->version == layout->version) {
        return false;
    }

    size_t place = place_of(sites, layout->site);
    if (known == NULL) {
        LIST_PUSH(sites->layouts, (struct layout){0});
        struct layout *at = &sites->layouts.items[place];
        memmove(at + 1, at, (sites->layouts.count - 1 - place) * sizeof *at);
        *at = (struct layout){0};
    }
    layout_copy(&sites->layouts.items[place], layout);
    for (size_t i = 0; i < layout->nodes.count; i++) {
        sites_find_or_add(sites, layout->nodes.items[i].name);
    }
    return true;
}

struct partitions sites_held_by(const struct sites *sites, const char *name)
{
    const struct layout *layout = sites_layout(sites, node_name_site(name).text);
    return layout == NULL ? PARTITIONS_ALL : layout_held_by(layout, name);
}

uint64_t sites_placement(const struct sites *sites)
{
    uint64_t placement = 0;
    for (size_t i = 0; i < sites->layouts.count; i++) {
        const struct layout *layout = &sites->layouts.items[i];
        placement += checksum(slice_of_text(layout->site), layout->placed_version);
    }
    return placement;
}

bool layouts_decode(struct sites *sites, struct reader *reader)
{
    for (uint64_t left = reader_count(reader, LAYOUTS_MAX); left > 0 && !reader->failed; left--) {
        struct layout layout = {0};
        layout_decode(&layout, reader);
        if (sites_layout(sites, layout.site) != NULL) {
            reader_fail(reader);
        }
        if (!reader->failed) {
            sites_set_layout(sites, &layout);
        }
        layout_free(&layout);
    }
    return !reader->failed;
}

static bool is_newer(const struct sites *sites, const struct layout *layout)
{
    const struct layout *known = sites_layout(sites, layout->site);
    return known == NULL || layout->version > known->version;
}

/* It leaves room for this node's own cluster and destinations. */
static bool have_room(const struct sites *sites, const struct sites *theirs)
{
    size_t layouts = sites->layouts.count;
    size_t rows = sites->rows.count;
    for (size_t i = 0; i < theirs->layouts.count; i++) {
        const struct layout *layout = &theirs->layouts.items[i];
        layouts += sites_layout(sites, layout->site) == NULL ? 1 : 0;
        for (size_t n = 0; is_newer(sites, layout) && n < layout->nodes.count; n++) {
            rows += sites_find(sites, site_id(layout->nodes.items[n].name)) == NULL ? 1 : 0;
        }
    }
    return (layouts == sites->layouts.count || layouts < LAYOUTS_MAX) &&
           (rows == sites->rows.count || rows <= SITES_FROM_PEERS_MAX);
}

/* A lone node that has taken the place of a cluster must say so. */
static void outbid(struct sites *sites, const struct site *own, const struct layout *old)
{
    struct layout layout = {.version = old->version + 1, .placed_version = old->version + 1};
    struct layout_node node = {.held = PARTITIONS_ALL, .mastered = PARTITIONS_ALL};
    memcpy(layout.site, own->name, NAME_SIZE);
    memcpy(node.name, own->name, NAME_SIZE);
    LIST_PUSH(layout.nodes, node);

    bool says_so = partitions_are_all(layout_held_by(old, own->name));
    sites->has_new_layout |= sites_set_layout(sites, says_so ? old : &layout);
    layout_free(&layout);
}

bool layouts_merge(struct sites *sites, const struct site *own, const struct sites *theirs)
{
    if (own != NULL && !have_room(sites, theirs)) {
        return false;
    }

    for (size_t i = 0; i < theirs->layouts.count; i++) {
        const struct layout *layout = &theirs->layouts.items[i];
        if (!is_newer(sites, layout)) {
            continue;
        }
        if (own == NULL || strcmp(layout->site, own->home) != 0) {
            sites->has_new_layout |= sites_set_layout(sites, layout);
        } else if (strcmp(own->name, own->home) == 0) {
            outbid(sites, own, layout);
        }
    }
    return true;
}

void sites_claim_alone(struct sites *sites, const struct site *own)
{
    const struct layout *layout = sites_layout(sites, own->home);
    if (layout != NULL) {
        outbid(sites, own, layout);
    }
}
