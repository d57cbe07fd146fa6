/* The state that the files of cluster/ share. Nothing outside that folder includes this.
 *
 * A node goes round: it calls the registry (`visit.c`), saves a new map to its disk
 * (`keeping.c`), takes up its duty by it (`serving.c`), and works out what to ask for with the next
 * call (`founding.c`, `joining.c`, `leading.c`, `orders.c`). */
#pragma once

#include "cluster/cluster.h"
#include "cluster/steps.h"
#include "cluster/witness.h"
#include "shipper/duty.h"

struct cluster_request {
    struct decree decree; /* if it has no id, then this: */
    enum cluster_order order;
    char member[NAME_SIZE];
    void (*done)(void *context, const struct error *error);
    void *context;
    uint64_t deadline; /* steady time */
    bool was_tried;
};

/* A file on its way to the data folder. */
struct saving {
    struct cluster *cluster;
    const char *name;
    struct buffer bytes;
    struct job job;
    struct error error;
    bool is_under_way;
    bool has_failed; /* the time before */
};

struct cluster {
    struct env *env;
    struct disk *disk;
    const struct config *config;
    struct shipper *shipper;
    struct registry *registry;
    struct timer *timer;
    struct timer *lapse_timer;

    /* The visit. */
    struct registry_call call;
    enum {
        VISIT_RESTING,
        VISIT_CALLING,
        VISIT_ANSWERED,
        VISIT_SAVING,
        VISIT_SAVED,
    } phase;
    uint64_t called_at; /* steady times */
    uint64_t renewed_at;
    uint64_t called_ceiling; /* in the report that the call carries */
    uint64_t reported_version;

    struct saving map_saving;
    struct saving witness_saving;
    uint64_t witness_due; /* steady time */

    /* What the registry has shown. */
    struct map found; /* no map if it has none that this node can use */
    uint64_t found_revision;
    bool has_outdated_map; /* that is why there is none to use */
    bool is_seeking;       /* every call since the revision `seeks_since` has found none */
    uint64_t seeks_since;
    struct roll roll;
    struct witness witness;
    uint64_t lease;
    uint64_t leased_at; /* steady time */

    /* Rounds in which each member that is up writes a report. Times are steady. */
    uint64_t round_revision; /* the latest when the present one began */
    uint64_t round_began_at;
    uint64_t all_heard_since; /* when the last whole one began; 0 if none */

    /* What this node acts on. */
    struct map map;
    bool is_joined;       /* that map is the registry's, and has this node under its lease */
    bool was_joined;      /* at any time since the start */
    uint64_t lease_until; /* steady time; it rests on a report with `stamp_ceiling` */
    uint64_t stamp_ceiling;
    struct partitions mastered; /* as the shipper was last told */
    struct partitions served;
    struct partitions enough_copies;
    struct partitions frozen; /* no longer served, to be handed over */
    uint64_t failovers;

    uint64_t durable_clock; /* the least of any namespace */
    uint64_t durable_at;    /* the steady time at which that was first seen */
    bool is_yielding;       /* it does not renew its lease */

    LIST(struct cluster_request) requests;
    struct name_list excused; /* whom a founding or a rebuild does not wait for */
    uint64_t planned_input;   /* for which the balance found nothing to do */
    uint64_t planned_at;

    struct error problem; /* ERROR_NONE: none */
};

static inline uint64_t cluster_steady(const struct cluster *cluster)
{
    return cluster->env->steady_ns(cluster->env);
}

static inline uint64_t cluster_wall(const struct cluster *cluster)
{
    return cluster->env->wall_ns(cluster->env);
}

static inline struct member *cluster_self_in(const struct cluster *cluster, const struct map *map)
{
    return map_find(map, cluster->config->node_name);
}

static inline bool cluster_has_lease(const struct cluster *cluster)
{
    return cluster->is_joined && cluster_steady(cluster) < cluster->lease_until;
}

#define cluster_log(cluster, level, format, ...)                                                   \
    log_write((cluster)->env->log, level, "cluster: " format, ##__VA_ARGS__)

/* ---- visit.c ---- */

/* The timer's callback: takes the next step of the round. */
void visit_go_on(void *context);

/* Cuts the rest short. */
void visit_soon(struct cluster *cluster);

/* The map that was found is on the disk, or cannot be. */
void visit_note_saved(struct cluster *cluster);

/* ---- keeping.c ---- */

/* It blocks. A file that is absent or damaged is no failure. */
bool keeping_read(struct cluster *cluster, struct error *error);

/* Saves the map that was found, and calls visit_note_saved. */
void keeping_save_map(struct cluster *cluster);

/* Shows the witness the map and the roll, and saves it from time to time. */
void keeping_witness(struct cluster *cluster);

/* Waits for the files that are under way. */
void keeping_stop(struct cluster *cluster);

/* ---- serving.c ---- */

/* Tells the shipper its duty, by the map and the lease as they are now. */
void serving_update(struct cluster *cluster);

/* Logs what a map changes for this node, before it is taken. */
void serving_note_changes(struct cluster *cluster, const struct map *next);

/* Fills an empty report, but for its lease, ceiling and offer. */
void serving_report(const struct cluster *cluster, struct report *report);

bool serving_has_data(const struct cluster *cluster);

/* The last stamp of any namespace. */
uint64_t serving_last_stamp(const struct cluster *cluster);

/* A stamp that no write here passes within a lease from now. Every node may come to stamp above it,
 * so it must not rest on a clock that has jumped. */
uint64_t serving_stamp_ahead(const struct cluster *cluster);

/* ---- yielding.c ---- */

/* Sets `is_yielding`, before each call. */
void yielding_update(struct cluster *cluster);

/* ---- founding.c ---- */

/* Where neither the registry nor any node in it has a map. Says in `problem` why not. */
bool founding_is_due(const struct cluster *cluster, struct error *problem);

/* ---- joining.c: those that take `next` make it, or say in `problem` why not ---- */

/* Whether a map from the registry may be older than one that some node has acted on. */
bool joining_is_outdated(const struct cluster *cluster, const struct map *map);

/* Whether a node has shown its map, or that it has none, since this one began to seek. */
bool joining_has_offered(const struct cluster *cluster, const char *name);

/* With no map to use: founds the cluster, or rebuilds its map from the nodes'. */
bool joining_make_map(struct cluster *cluster, struct map *next, struct error *problem);

/* Puts this node into `next`, a copy of the map that was found, under its present lease. */
bool joining_enter(struct cluster *cluster, struct map *next, struct error *problem);

/* ---- leading.c ---- */

/* Applies to `next` what this node has to change as a master, and as the one who plans. */
void leading_propose(struct cluster *cluster, struct map *next);

/* ---- requests.c: an operator's orders ---- */

/* Answers the orders that are done or cannot be, and applies the first other one to `next`, which
 * is NULL if this node cannot change the map now. */
void requests_serve(struct cluster *cluster, struct map *next);
void requests_fail_all(struct cluster *cluster);

/* Once there is a map, an excused name may be given to another node. */
void requests_end_excuses(struct cluster *cluster);
