/* The state that the files of a feed share.
 *
 * A feed's *position* is a time: the topic has every change that was applied up to then. A *pass*
 * goes on from there through the digest log, and by a scan of the index where the log cannot serve
 * (`pass.c`). It fills *parcels*, one at a time, each with the records as they are at that moment
 * (`parcel.c`). So a key's later message is never its older state. Parcels count only as an
 * unbroken run of delivered ones. Nothing is ever sent again as it was: after a failure the link is
 * closed, and a new pass over a new link reads the records anew.
 *
 * Kafka cannot say what it holds, but it tells how many messages a topic has ever taken. A *survey*
 * holds that against what the feed has sent (`topics.c`). Fewer, and the topic was made anew or has
 * lost some. More, and it has some that the feed cannot account for: from before a crash or a
 * restore, of another writer, or of a dead producer whose request came late.
 * An *audit* then reads the topic and compares it with the store (`audit.c`).
 *
 * In a cluster all of that is for the partitions that the node serves (`share.c`), once their
 * former masters are shut out (`fence.c`). */
#pragma once

#include "shipper/internal.h"
#include "shipper/kafka/feed.h"
#include "shipper/kafka/link.h"

#include <inttypes.h>

#define NO_TIME UINT64_MAX

/* The most that a message takes besides its key and value, alone in a batch of Kafka's. */
#define MESSAGE_OVERHEAD ((size_t)192)

static inline size_t message_size(const struct kafka_message *message)
{
    return message->key.size + message->value.size + MESSAGE_OVERHEAD;
}

/* ---- Topics ---- */

#define TOPICS_MAX 512
#define NO_TOPIC UINT32_MAX

struct topic {
    struct topic_name name;
    uint64_t end;        /* it has taken at least this many messages */
    uint32_t partitions; /* 0: it has never been seen */

    /* Over this link. */
    uint64_t surveyed_end;
    bool is_surveyed;
    bool is_seen;         /* a survey has found it in order */
    uint64_t unretired;   /* messages that were sent, and are not in `end` yet */
    uint64_t size_max;    /* of a message */
    bool has_oversized;   /* since the last survey, which then asks for the limit again */
    struct error problem; /* why it cannot be used */
};

struct topics {
    LIST(struct topic) list;
    uint64_t layout;  /* a hash of the settings that decide what the topics hold */
    uint64_t cluster; /* 0: not known */
    uint64_t batch_size_max;

    struct survey *survey; /* under way */
    bool has_answered;     /* the last survey found the link usable */
    bool has_unsurveyed;
    uint64_t next_survey_at; /* steady time */

    /* The last set that was looked up. */
    struct buffer last_set;
    uint32_t last_topic;
};

/* ---- The pass ---- */

struct pass {
    struct digestlog_cursor *cursor; /* NULL: there is no pass */
    uint64_t through;                /* it has passed every entry of the log up to here */
    bool is_at_end;
    uint64_t promised; /* the highest position that a parcel carries */

    uint64_t scan_after; /* the scan is for all that was applied after this; NO_TIME: no scan */
    uint64_t scan_cursor;
    uint64_t next_scan_after; /* the log has left the pass behind during the scan */
    bool is_scan_counted;
    bool scan_goes_first;

    /* The position stays before a truncation until each of its keys is out. */
    uint64_t truncated_at; /* NO_TIME: none */
    uint64_t truncation_ends_at;

    uint64_t *chosen; /* places of versions that a parcel has taken, by their hash */
};

/* ---- Parcels ---- */

struct pick {
    struct digest digest;
    uint64_t after; /* it is left out unless it was applied after this time */
    uint32_t topic;
};

struct parcel {
    struct kafka_batch batch;
    struct feed *feed; /* NULL: abandoned, and freed by the callback that it waits for */
    struct parcel *next;
    enum {
        PARCEL_CHOSEN,
        PARCEL_FETCHING,
        PARCEL_COMMITTING,
        PARCEL_SENT,
        PARCEL_DONE
    } state;

    LIST(struct pick) picks;
    size_t picked_bytes;
    size_t bytes_max;
    size_t read_count;
    uint64_t commit;
    struct store_waiter waiter;

    uint64_t position;    /* once it and all before it are delivered */
    size_t retried_count; /* it carries this many from the front of the records set aside */
    bool ends_audit;
    LIST(struct digest) refused;
    uint64_t made_at_ms; /* Unix time */
    uint64_t sent_at;
    uint64_t delivered_at;
};

/* ---- In a cluster ---- */

/* The topic reflects all that a replica held of some partitions at a time of the replica's. */
struct receipt {
    uint64_t origin;
    struct partitions partitions;
    uint64_t time;
};

struct receipts {
    LIST(struct receipt) list;
};

struct share {
    struct partitions served; /* a lone node's are all */
    /* The position of each partition. That of a served one is the feed's, if that is later. */
    uint64_t published[PARTITION_COUNT];
    uint64_t others; /* the least among those that are not served; NO_TIME with none */

    /* Clients may still wait for their writes to partitions that were served until then. */
    struct partitions given_up;
    uint64_t given_up_at;
    uint64_t given_up_position;

    struct receipts receipts;
    struct receipts drafts;
    uint64_t drafted_at; /* 0: there are none */
};

struct rival {
    struct kafka_node node;
    struct partitions may_land;
};

struct fence {
    LIST(struct rival) rivals;
    struct partitions unfenced; /* gained, and their former masters are not shut out yet */
    struct partitions settled;  /* no message of this node's can land for them */
    bool has_begun;             /* this link has shut out the earlier ones */
    struct fencing *fencing;    /* under way */
};

/* ---- The feed ---- */

struct feed {
    struct keyspace *keyspace;
    struct destination *destination;
    struct standing standing;
    uint64_t durable_ship_time;
    uint64_t saving_ship_time;
    uint64_t position; /* of the served partitions; NO_TIME with none */
    struct topics topics;
    struct share share;
    struct fence fence;

    struct kafka_link *link;
    struct pass pass;
    bool must_begin_again;  /* the pass, before the next step */
    struct parcel *parcels; /* the oldest first; only the last can be unsent */
    struct parcel *last_parcel;
    size_t parcel_count;
    size_t bytes_sent;
    struct stuck stuck;
    bool is_retrying; /* a parcel carries records that were set aside */

    struct audit *audit;
    bool audit_goes_first;
    struct verifications verifications;
    uint64_t next_audit_at; /* steady time; of one that no operator has asked for */
    uint64_t audit_rest_ns;
    char audit_problem[ERROR_MESSAGE_SIZE]; /* why the last reconcile failed, or what it left */

    struct error problem;
    unsigned failures; /* of links, in a row */
    uint64_t retry_at; /* steady time */

    struct timer *timer;
    uint64_t timer_due; /* steady time; 0: it is not running */
    struct stream_stats stats;
    uint64_t started_wall;
};

#define feed_log(feed, level, format, ...)                                                         \
    keyspace_log((feed)->keyspace, level, "destination %s: " format, (feed)->standing.name,        \
                 ##__VA_ARGS__)

static inline const struct kafka_config *feed_config(const struct feed *feed)
{
    return &feed->destination->config->kafka;
}

static inline uint64_t feed_steady(const struct feed *feed)
{
    return shipper_steady(feed->keyspace->shipper);
}

static inline bool feed_is_shared(const struct feed *feed)
{
    return config_is_clustered(feed->keyspace->shipper->config);
}

/* Whether it is for this feed to publish such keys now. */
static inline bool feed_covers(const struct feed *feed, struct key_group group)
{
    return partitions_have(&feed->share.served, group.partition) &&
           key_filter_passes(&feed->standing.filter, group);
}

/* The position of all partitions, whoever publishes them. */
static inline uint64_t feed_least_position(const struct feed *feed)
{
    return MIN(feed->position, feed->share.others);
}

/* ---- feed.c: when to do what ---- */

void feed_wake_at(struct feed *feed, uint64_t due);

/* Shows a problem, until feed_recover. */
void feed_complain(struct feed *feed, const struct error *problem);
void feed_recover(struct feed *feed);

/* Forgets all that was under way. A new link follows: at once, or for the second after a rest. */
void feed_close_link(struct feed *feed);
void feed_drop_link(struct feed *feed);

/* Drops a link that has become useless. */
void feed_fail(struct feed *feed, const struct error *problem);

/* A position may have moved. */
void feed_note_progress(struct feed *feed);

/* Publishes again all that was applied after a time. */
void feed_rewind(struct feed *feed, uint64_t time);

/* ---- share.c: which partitions are this node's to publish, and how far the others are ---- */

/* From the position that the feed starts at. */
void share_init(struct feed *feed);
void share_free(struct share *share);
void share_rewind(struct share *share, uint64_t time);
void share_take_receipt(struct feed *feed, const struct receipt *receipt);
void share_serve(struct feed *feed, struct partitions served);

/* ---- fence.c: shutting out former masters ---- */

void fence_free(struct fence *fence);
void fence_note_rival(struct feed *feed, const char *name, struct partitions may_land);
void fence_gain(struct feed *feed, struct partitions gained);
void fence_raise_if_due(struct feed *feed);

/* At the end of a link. */
void fence_close(struct fence *fence);

/* Whether the feed may send at this moment. */
bool fence_stands(const struct feed *feed);

/* The partitions for which a message of this node's may yet reach the topic. */
struct partitions fence_may_land(const struct feed *feed);

/* ---- topics.c: which topics there are, and how they stand ---- */

/* False if nothing was saved, or the settings have changed what the topics must hold. */
bool topics_load(struct feed *feed, struct slice saved);
void topics_save(const struct topics *topics, struct buffer *into);
void topics_free(struct topics *topics);

/* At the beginning and the end of a link. */
void topics_open(struct feed *feed);
void topics_close(struct topics *topics);

/* The number of a set's topic, which is added if it is new. NO_TOPIC if there are too many. */
uint32_t topics_of_set(struct feed *feed, struct slice set);

/* NO_TOPIC if it is not known. */
uint32_t topics_find(const struct topics *topics, const char *name);

void topics_survey_if_due(struct feed *feed);

/* ---- pass.c: which records are owed ---- */

void pass_begin(struct feed *feed);
void pass_end(struct pass *pass);

/* Picks for a parcel until it is full or nothing is owed, and sets its position. Returns whether
 * there may be more to do at once. */
bool pass_fill(struct parcel *parcel);

/* A parcel has read the record as it is now. */
void pass_note_read(struct feed *feed, const struct digest *digest);

static inline bool pass_is_scanning(const struct pass *pass)
{
    return pass->cursor != NULL && pass->scan_after != NO_TIME;
}

/* ---- parcel.c: from picks to messages ---- */

/* Makes the next parcel if there is room and cause for one, or goes on with the one that waits. */
void parcel_advance(struct feed *feed);

bool parcel_is_full(const struct parcel *parcel);

/* Does nothing for an item that the destination does not get. */
void parcel_pick(struct parcel *parcel, const struct store_item *item, uint64_t after);

/* Adds the messages for a record or a tombstone, or sets it aside. */
void parcel_add(struct parcel *parcel, const struct record *record, uint32_t topic,
                int32_t partition);

/* Frees it now, or when what it waits for has ended. */
void parcel_abandon(struct parcel *parcel);

/* ---- delivery.c: what comes of a parcel ---- */

void delivery_send(struct parcel *parcel);

/* Counts the delivered parcels at the front, and frees them. */
void delivery_retire(struct feed *feed);

/* Notes why a record is set aside, for the status and the log. */
void delivery_refuse(struct parcel *parcel, const struct digest *digest, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Picks records that were set aside, if it is time to try them again. */
void delivery_retry(struct parcel *parcel);

/* ---- audit.c: the topic against the store ---- */

/* Begins one if it is due, or moves the one under way on. */
void audit_advance(struct feed *feed);

/* Adds a reconcile's repairs to a parcel. Returns whether there may be more to do at once. */
bool audit_fill(struct parcel *parcel);

/* The parcel with `ends_audit` is delivered. */
void audit_finish(struct feed *feed);

bool audit_is_reconcile(const struct audit *audit);
bool audit_is_ordered(const struct audit *audit);

/* What it was for is owed again. */
void audit_abandon(struct feed *feed);

void audit_fail_verifications(struct feed *feed, const struct error *error);

/* For a node that serves no partition. */
void audit_answer_for_none(struct feed *feed);
