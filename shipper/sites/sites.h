/* The table of sites: who ships what to whom. Each site writes its own row, and the rows spread
 * with requests and replies. From it a node works out which sites have a path to it, and which hear
 * from each other directly. Each node of a cluster has a row (`node_name.h`), and the layouts
 * spread with the rows. It is plain state, with no I/O. */
#pragma once

#include "base/memory.h"
#include "config/config.h"
#include "shipper/sites/layout.h"
#include "store/key_filter.h"

#define SITES_MAX 1024
#define SITES_FROM_PEERS_MAX (SITES_MAX - CLUSTER_NODES_MAX - DESTINATIONS_MAX - 1)
#define LAYOUTS_MAX 64

/* The most sets that the filters of all sites may name together. */
#define SITES_SET_NAMES_MAX 256

struct site_link {
    uint32_t to;
    struct key_filter filter;
    bool ships_deletes;
};

struct site {
    char name[NAME_SIZE];
    char home[NAME_SIZE]; /* the name without its node */
    uint32_t id;
    uint64_t origin;    /* its node's start, when it wrote the row */
    uint64_t as_of;     /* a stamp of that node; the higher row wins */
    uint64_t placement; /* sites_placement, of the layouts that its links follow */
    LIST(struct site_link) links;
    LIST(uint64_t) known_origins; /* those of all the other rows, as it had them */

    /* This node's own view, which is not sent. */
    uint64_t retired_at;       /* a stamp; 0: it counts */
    bool is_back;              /* its last retirement has ended by itself, in this start */
    uint64_t reconciles_until; /* steady time; its reconcile may be coming in until then */
    struct partitions held;    /* by its layout */
    struct key_filter reach;   /* the keys that can come from it to here; see sites_trace_paths */
    struct key_filter delete_reach; /* those whose deletes can */
};

/* Zeroed, it is empty and ready. */
struct sites {
    LIST(struct site *) rows;    /* by id. A row with no origin is only a name */
    LIST(struct layout) layouts; /* by name */
    bool has_new_layout;         /* for the owner to clear */
    struct buffer encoded;
    uint64_t hash;
};

void sites_free(struct sites *sites);

struct site *sites_find(const struct sites *sites, uint32_t id);

/* NULL for a site that is not known to be a cluster. */
const struct layout *sites_layout(const struct sites *sites, const char *site);

/* Copies a layout over that of its site. Returns whether its version is another. */
bool sites_set_layout(struct sites *sites, const struct layout *layout);

/* For a lone node: replaces a layout of its site that leaves it out. */
void sites_claim_alone(struct sites *sites, const struct site *own);

/* All, unless its site has a layout. */
struct partitions sites_held_by(const struct sites *sites, const char *name);

/* Equal for two tables whose layouts place the same partitions on the same nodes. 0 with none. */
uint64_t sites_placement(const struct sites *sites);

/* NULL if the table is full. */
struct site *sites_find_or_add(struct sites *sites, const char *name);

/* The same for a name from a peer, which leaves room for this node's own destinations. */
struct site *sites_admit(struct sites *sites, const char *name);

void site_clear_links(struct site *site);
void site_add_link(struct site *site, uint32_t to, const struct key_filter *filter,
                   bool ships_deletes);

/* NULL if the site does not ship there. */
const struct site_link *site_link_to(const struct site *site, uint32_t to);
bool site_knows_origin(const struct site *site, uint64_t origin);

/* Brings the own row up to date with its origin and the other rows, as of `stamp` if that changes
 * it, and then `encoded` and `hash`. */
void sites_publish(struct sites *sites, struct site *own, uint64_t origin, uint64_t stamp);

/* Takes the newer rows of an encoded table, except those from beyond `horizon`, and calls
 * `restarted` for each whose origin changes. `own` may be NULL; otherwise it is never replaced, but
 * outbids a row of its name; and its own site's layout is not taken. Then call sites_publish.
 * False, with nothing taken, if it is no table. */
bool sites_merge(struct sites *sites, struct site *own, struct slice encoded, uint64_t horizon,
                 void (*restarted)(void *context, const struct site *site), void *context);

/* Sets the reach of every site. No path leads through a retired one, nor through a node that no
 * longer holds the partition. */
void sites_trace_paths(struct sites *sites, uint32_t own_id);
