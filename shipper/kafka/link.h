/* The way from a feed to a Kafka cluster: all that the shipper knows of librdkafka. The real one is
 * in `rdkafka/`. It is for the loop's thread, and never blocks it. */
#pragma once

#include "base/buffer.h"
#include "base/env.h"
#include "base/memory.h"
#include "config/topic.h"
#include "store/version.h"

#define VERSION_HEADER "tombship.version"
#define CAUSE_HEADER "tombship.cause"

/* The partition that the Java client would choose for the key. */
#define HOME_PARTITION (-1)

/* Each kind of request begins with this. The caller owns a request, and leaves it alone until
 * `job.done`, which is called on the loop exactly once, also after the link was closed. */
struct kafka_request {
    struct job job;
    struct error error; /* ERROR_UNREACHABLE if no broker answered */
    bool is_reading;    /* these belong to the link */
    bool is_fencing;
};

/* A piece of a request's `bytes`. */
struct kafka_span {
    size_t offset;
    size_t size;
};

static inline struct slice kafka_slice(const struct buffer *bytes, struct kafka_span span)
{
    return slice_of(bytes->data + span.offset, span.size);
}

/* ---- Producing ---- */

struct kafka_message {
    uint32_t topic;           /* the caller's number for it, which a link may remember */
    size_t topic_offset;      /* of its name, with a NUL */
    uint32_t partition_count; /* of that topic */
    int32_t partition;
    struct kafka_span key;
    struct kafka_span value; /* empty: null */
    struct version version;
    const char *cause; /* static; NULL for a write */

    bool is_too_large;         /* set by the link: it was refused for its size alone */
    struct kafka_batch *batch; /* belongs to the link */
};

/* With no error, all in-sync replicas have each message that was not too large. After an error the
 * link is of no more use. */
struct kafka_batch {
    struct kafka_request request;
    struct buffer bytes;
    LIST(struct kafka_message) messages;
    size_t unreported; /* belongs to the link */
};

/* A node of a cluster, by its name on the wire. */
struct kafka_node {
    char name[NAME_SIZE];
};

/* With no error, nothing more lands from the earlier links of this one's name: neither from this
 * node's nor from those of the rivals. After an error the link is of no more use. */
struct kafka_fencing {
    struct kafka_request request;
    LIST(struct kafka_node) rivals;
};

/* ---- Looking at topics ---- */

struct topic_report {
    struct topic_name name;
    bool may_create;
    bool wants_size_max;

    /* The answer. With no error, the rest is set. A missing topic is ERROR_NOT_FOUND. */
    struct error error;
    uint32_t partitions;
    uint64_t end;      /* the sum of its partitions' end offsets: all messages that it ever took */
    uint64_t size_max; /* its `max.message.bytes`; 0: not asked for, or not told */
    int32_t leader;    /* belongs to the link */
};

struct kafka_survey {
    struct kafka_request request;
    LIST(struct topic_report) topics;
    uint64_t cluster; /* a hash of its id */
    bool is_broken;   /* with an error: the link is of no more use */
};

/* ---- Reading topics ---- */

struct kafka_sighting {
    size_t topic_offset;
    int32_t partition; /* HOME_PARTITION, if it is that */
    struct kafka_span key;
    struct version version; /* zero: it has none */
    bool is_write;
};

/* Gets the next messages that have a key, in order within each partition, up to where the topics
 * ended when the reading began. */
struct kafka_reading {
    struct kafka_request request;
    bool begins;
    bool is_pattern;          /* all topics whose names begin and end so */
    struct topic_name prefix; /* or else the one name */
    struct topic_name suffix;

    struct buffer bytes;
    LIST(struct kafka_sighting) sightings;
    bool is_finished;
};

/* ---- Links ---- */

struct kafka_link {
    /* Messages reach each partition in the order in which they are given. */
    void (*produce)(struct kafka_link *link, struct kafka_batch *batch);
    /* Only for a link with a `node`, which must do so before it produces. */
    void (*fence)(struct kafka_link *link, struct kafka_fencing *fencing);
    void (*survey)(struct kafka_link *link, struct kafka_survey *survey);
    void (*read)(struct kafka_link *link, struct kafka_reading *reading);
    /* Returns at once. Requests that are under way end soon, most with an error. */
    void (*close)(struct kafka_link *link);
};

struct kafka_link_options {
    const struct kafka_config *config; /* needed only for the call */
    const char *name;        /* it sends nothing until every closed link of this name has stopped */
    uint64_t batch_size_max; /* of several messages that the broker takes as one */
    /* NULL for a lone node. Otherwise the link sends in transactions, and sees only the messages
     * that are committed. */
    const char *node;
};

struct kafka_driver {
    /* Never fails: a link that cannot be made says so in its first survey. */
    struct kafka_link *(*open)(struct kafka_driver *driver,
                               const struct kafka_link_options *options);
};
