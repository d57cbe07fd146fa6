/* The shipper of one node: a stream for each namespace and destination, and the receiver of the
 * streams of other sites. It runs on the loop, except where a comment says otherwise.
 *
 * Its life:
 *   shipper_new
 *   shipper_open_store, for each namespace, on a worker
 *   shipper_start, which starts the stores too
 *   shipper_close, then store_close for each store */
#pragma once

#include "base/histogram.h"
#include "shipper/transport.h"
#include "store/store.h"

struct kafka_driver;
struct shipper;

struct shipper_options {
    struct env *env;
    struct disk *disk;           /* the one that holds the data folder */
    const struct config *config; /* must outlive the shipper */
    struct dialer dialer;
    struct kafka_driver *kafka; /* needed only for Kafka; must outlive the shipper */
};

struct shipper *shipper_new(const struct shipper_options *options);

/* Opens the store of the namespace at `index` with its digest log, in
 * "<data-dir>/namespaces/<name>". `disk` is the data folder's, or a memory disk. `progress` is as
 * in `store_options`. It blocks; call it for one namespace at a time. The caller closes the
 * store. */
struct store *shipper_open_store(struct shipper *shipper, size_t index, struct disk *disk,
                                 bool (*progress)(void *context, size_t done, size_t count),
                                 void *context, struct error *error);

/* Every namespace must be open. */
void shipper_start(struct shipper *shipper);

/* Ends at once whatever the destinations do. Every pending callback is called first. It also
 * serves a shipper that was never started. */
void shipper_close(struct shipper *shipper);

/* Ends every stream, calls `change`, which replaces the configuration's destinations, and starts
 * streams to those from where they were. Call it from a timer. */
void shipper_reload(struct shipper *shipper, callback_fn change, void *context);

/* False while the node first asks its destinations, and while one of them refills it. Clients get
 * LOADING until then; shipper_receive must be served. Once true it stays so. It is cheap. */
bool shipper_is_ready(const struct shipper *shipper);

/* ---- Receiving ---- */

/* The largest request that can be valid. */
size_t shipper_request_size_max(const struct config *config);

/* Takes the body of a request, which it copies and does not trust. `site` is the only one that the
 * sender's login may speak for, or "" for any. `done` gets the body of the reply, exactly once, and
 * perhaps before this returns. Refusals travel in that body. `understood` is false if the request
 * was not a well-formed message; over HTTP that is a 400. */
void shipper_receive(struct shipper *shipper, const char *site, struct slice request,
                     void (*done)(void *context, struct slice reply, bool understood),
                     void *context);

/* ---- Steering ---- */

/* A cluster's map has these numbers, so add at the end. */
enum steering {
    STEER_PAUSE,
    STEER_RESUME,
    STEER_REWIND,    /* ship again all that was written at or after `time`; 0: everything */
    STEER_RECONCILE, /* compare, and repair the destination */
    STEER_SUBTRACT,  /* where subtraction is withheld: remove those records there */
    STEER_REFILL,    /* where subtraction is withheld: take those records back here */
    STEER_RETIRE,    /* stop waiting for a site, which need not be a destination */
};

/* "pause", "resume" and so on. */
const char *steering_name(enum steering order);

/* Steers the streams to one destination, in every namespace. `done` is called, exactly once and
 * perhaps before this returns, when the order is durable; the work goes on after that. Its error is
 * NULL, or ERROR_NOT_FOUND for an unknown name, or says why else the order was not taken. */
void shipper_steer(struct shipper *shipper, enum steering order, const char *name, uint64_t time,
                   void (*done)(void *context, const struct error *error), void *context);

/* Counts of live records that pass the stream's filter. */
struct verify_report {
    uint64_t compared; /* here */
    uint64_t only_here;
    uint64_t only_there;
    uint64_t different;
};

/* Compares a namespace with a destination, and changes nothing. Writes that are on their way count
 * as differences. `done` is called as for shipper_steer; it fails if the link is or goes down. */
void shipper_verify(struct shipper *shipper, size_t namespace_index, const char *destination,
                    void (*done)(void *context, const struct verify_report *report,
                                 const struct error *error),
                    void *context);

/* ---- Waiting for a destination ---- */

/* Whether a destination has acknowledged all that was written here up to `stamp`, which is the
 * stamp of a write or store_last_stamp after it. False if it does not receive the namespace. */
bool shipper_has_shipped(const struct shipper *shipper, size_t namespace_index,
                         size_t destination_index, uint64_t stamp);

/* Sets the one function that is called whenever shipper_has_shipped may have changed. While
 * one is set, the streams take it that a client waits, and do not rest between requests. */
void shipper_on_progress(struct shipper *shipper, callback_fn progress, void *context);

/* ---- Seeing it ---- */

enum stream_state {
    STREAM_CONNECTING,
    STREAM_SHIPPING,
    STREAM_SCANNING,
    STREAM_RECONCILING,
    STREAM_DOWN,    /* no answer */
    STREAM_STALLED, /* an answer that refuses, or from the wrong site */
    STREAM_PAUSED,
    STREAM_RETIRED,
    STREAM_STATE_COUNT,
};

/* "connecting", "shipping" and so on. */
const char *stream_state_name(enum stream_state state);

struct stream_stats {
    enum stream_state state;
    const char *problem;     /* a sentence, or NULL; lasts until the loop turns */
    uint64_t last_ship_time; /* Unix ns; 0: never */
    uint64_t lag_ns;         /* the age of the oldest unshipped change; 0 with none */
    uint64_t backlog;        /* unshipped changes, or more; 0 exactly when `lag_ns` is */
    int64_t clock_skew_ns;   /* the destination's clock minus ours, as last measured */
    uint64_t oversized;      /* records that wait: too large for the destination, or it is full */
    uint64_t withheld;       /* records there that await STEER_SUBTRACT or STEER_REFILL */

    /* Since this start. */
    uint64_t shipped_records;
    uint64_t shipped_bytes; /* on the wire, of acknowledged requests */
    uint64_t errors;
    uint64_t scans;
    uint64_t reconciles;         /* finished ones */
    struct histogram ship_times; /* of batches with records, until their acknowledgement */
};

/* False if the destination does not receive the namespace. */
bool shipper_get_stream_stats(const struct shipper *shipper, size_t namespace_index,
                              size_t destination_index, struct stream_stats *stats);

/* The same for the streams to the other nodes of this cluster. */
void shipper_get_copy_stats(const struct shipper *shipper, size_t namespace_index,
                            struct stream_stats *stats);

struct shipper_stats {
    uint64_t digest_log_bytes;
    uint64_t digest_log_overflows;
    uint64_t received_records;
    uint64_t refused_requests;
};

void shipper_get_stats(const struct shipper *shipper, size_t namespace_index,
                       struct shipper_stats *stats);

struct link_report {
    const char *from;
    const char *to;
    bool from_is_retired;
    bool is_filtered; /* by set, or it ships no deletes */
};

/* Visits each link in a namespace's table of sites, this site's own too. Kafka is not in it. The
 * names last for the call. */
void shipper_visit_links(const struct shipper *shipper, size_t namespace_index,
                         void (*visit)(void *context, const struct link_report *link),
                         void *context);

/* The name of the site that an origin belongs to, or NULL if none is known. */
const char *shipper_site_name(const struct shipper *shipper, size_t namespace_index,
                              uint64_t origin);

/* Tells a read-only store of the destinations and writers that its node last knew, so that
 * store_inspect can name them. Detach before closing the store. */
struct shipper_offline;
struct shipper_offline *shipper_attach_offline(struct store *store);
void shipper_detach_offline(struct shipper_offline *offline);
