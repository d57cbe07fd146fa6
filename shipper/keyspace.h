/* The shipper's side of one namespace. It listens to the store, feeds the digest log with changes
 * and cuts, keeps the table of sites, and hands the raider its limits. */
#pragma once

#include "base/log.h"
#include "digestlog/digestlog.h"
#include "shipper/annex.h"
#include "shipper/receiver/tickets.h"
#include "store/replica.h"

#define HEARTBEAT_PERIOD (500 * MILLISECOND)

struct destination;
struct feed;
struct shipper;
struct stream;
struct stream_stats;

struct keyspace {
    struct shipper *shipper;
    struct env *env;
    const struct namespace_config *config;
    char *folder;
    struct store *store;
    uint64_t origin; /* the store's, as last seen */
    LIST(struct stream *) streams;
    LIST(struct stream *) closed_streams;
    LIST(struct feed *) feeds;
    struct partitions held; /* the store's, as the links follow them */
    uint64_t awaited_since; /* the last stamp before the newest awaited copy was waited for */

    struct digestlog *log; /* NULL with no streams and no feeds */
    uint64_t log_floor;    /* cuts before this carry marks that were withdrawn */
    bool wants_cut;        /* after the next commit */
    bool cut_is_scheduled;
    struct buffer scratch;

    struct sites sites;
    struct site *own;
    struct tickets tickets;
    uint64_t marks_settle_at; /* no task fixes its cut before this stamp is durable */
    bool is_starting;
    bool is_settled; /* this origin has heard from every writer, and has nothing left to close */

    /* When every writer was last found to have followed the layouts: they, and what was held. */
    uint64_t followed_placement;
    struct partitions followed_held;

    struct reap_limits limits;
    LIST(struct reap_destination) reap_destinations;
    LIST(struct reap_writer) reap_writers;

    struct timer *heartbeat;
    struct timer *cut_timer;
    struct timer *link_timer;
    struct store_waiter saving;

    uint64_t received_records;
    uint64_t refused_requests;
};

#define keyspace_log(keyspace, level, format, ...)                                                 \
    log_write((keyspace)->env->log, level, "namespace %s: " format, (keyspace)->config->name,      \
              ##__VA_ARGS__)

void keyspace_start(struct keyspace *keyspace);

/* Makes and starts the streams and feeds that a changed configuration asks for. */
void keyspace_link_again(struct keyspace *keyspace, const struct standings *standings);

/* Has the store keep the annex as it is now, and closes the streams and feeds. */
void keyspace_stop(struct keyspace *keyspace);

/* Leaves the store open. The last flight must have come back. */
void keyspace_free(struct keyspace *keyspace);

/* Has every stream and feed look for work, soon. */
void keyspace_wake(struct keyspace *keyspace);

/* Brings the own row up to date, and with it the paths. */
void keyspace_publish_sites(struct keyspace *keyspace);

/* NULL if no destination of that name receives the namespace. */
struct destination *keyspace_destination(const struct keyspace *keyspace, const char *name);

/* NULL if no stream goes to that site. */
struct stream *keyspace_stream_to(const struct keyspace *keyspace, uint32_t site);

/* NULL if no feed has that name. */
struct feed *keyspace_feed_to(const struct keyspace *keyspace, const char *name);

/* The log has every change after this time. */
uint64_t keyspace_log_start(const struct keyspace *keyspace);

/* Sets the lag and the backlog of a destination that has all up to `position`. One that has nothing
 * has lagged since `started_wall`. */
void keyspace_measure_lag(const struct keyspace *keyspace, uint64_t position, uint64_t started_wall,
                          struct stream_stats *stats);

/* Takes a peer's table of sites. False if it is none. */
bool keyspace_merge_sites(struct keyspace *keyspace, struct slice encoded, uint64_t horizon);

/* A site was heard from. If it was retired, it counts again. */
void keyspace_hear(struct keyspace *keyspace, uint32_t site);

/* A site has sent a request. From here on it counts as a writer, even if the table of sites has an
 * older row for it that says otherwise. NULL if the table is full. */
struct site *keyspace_admit_sender(struct keyspace *keyspace, const char *name,
                                   const struct key_filter *filter);

/* Stops waiting for every node of a site, from now on, or from `since` if this node's stamps have
 * yet to get there. False if none is known. */
bool keyspace_retire(struct keyspace *keyspace, const char *site, uint64_t since);

void keyspace_encode_annex(const struct keyspace *keyspace, struct buffer *into);
