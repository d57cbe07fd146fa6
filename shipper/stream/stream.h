/* One namespace on its way to one node.
 *
 * A *session* begins with a greeting, whose reply brings a ticket and the destination's marks.
 * Those say where to go on from. It ends whenever something is in doubt, and all below is
 * forgotten.
 *
 * Requests are *flights*, kept in the order in which they were filled. They are answered in any
 * order, but count only as an unbroken run from the front. A cut that such a run has reached goes
 * out with a later flight, and its acknowledgement is the new last-ship-time.
 *
 * Flights are filled from the digest log (`lanes.c`). Where the log cannot serve, there is a *gap*,
 * and no flight vouches for anything until a task (`task.c`) has closed it. */
#pragma once

#include "shipper/keyspace.h"
#include "shipper/shipper.h"
#include "shipper/stream/flight.h"
#include "shipper/stream/line.h"
#include "shipper/stream/task.h"
#include "shipper/stuck.h"
#include "shipper/verify.h"

/* How often the destination is asked for its marks while a relay waits on them. */
#define MARKS_POLL_PERIOD (100 * MILLISECOND)

/* What the destination has told this session. */
struct peer {
    uint64_t ticket; /* 0: there is no session */
    uint64_t origin;
    uint64_t sites_hash;
    uint64_t max_record_size;
    uint64_t late_write_at;
    struct marks marks;
};

/* Where a lane is in the log. */
struct track {
    struct digestlog_cursor *cursor;
    uint64_t through; /* it has passed every entry up to here */
};

/* This site's changes never wait. Those of other sites do, briefly, where the destination hears
 * from their writer directly. So each kind has a cursor of its own, and the second follows the
 * first. */
struct lanes {
    struct track own;
    struct track relay;
    uint64_t opened_at;        /* the log has served without a break since */
    bool continues_delivered;  /* they began at or before what had been delivered */
    struct cut passed;         /* the last cut that both have passed */
    uint64_t waiting_since;    /* steady time at which the relay lane stopped; 0: it runs */
    uint64_t waiting_through;  /* the clock then */
    uint64_t released_through; /* entries up to here have waited long enough */

    uint64_t *chosen; /* places of versions that a flight has taken, by their hash */
    size_t chosen_count;
};

struct stream {
    struct keyspace *keyspace;
    struct destination *destination;
    struct line *line;
    struct site *site;
    struct partitions partitions; /* that both ends hold */
    struct partitions lazy;       /* of those: the far end gets them from its own master */
    struct buffer encoded_lazy;
    size_t flight_count; /* with the abandoned ones that are still out */
    struct standing standing;
    struct buffer encoded_filter;
    uint64_t durable_ship_time;
    uint64_t saving_ship_time;
    /* It has this node's own changes to the awaited partitions up to here. Unlike the marks, that
     * goes on rising while a task fills it with others. */
    uint64_t delivered;
    uint64_t delivered_at; /* steady time of the last rise */

    /* The session. */
    struct peer peer;
    struct flight *flights;
    struct flight *fetching; /* the flight whose records a worker is reading; it may be abandoned */
    struct columns columns;  /* of the flight that is filling */
    struct lanes lanes;
    struct task task;
    struct stuck stuck;
    uint64_t owed_after; /* once all flights are acknowledged, only changes after this are owed */
    uint64_t own_acknowledged;
    uint64_t all_acknowledged;
    struct cut deliverable;
    uint64_t reconciled_through; /* cuts are sent as a reconcile's until one this late is taken */
    bool has_only_counted;       /* that reconcile withheld subtraction */
    bool must_reset;
    bool has_backlog; /* the last flight was filled to the brim */
    bool task_goes_first;

    /* The link. */
    unsigned failures; /* in a row */
    unsigned relinks;
    bool is_stalled; /* the last failure was an answer */
    char problem[ERROR_MESSAGE_SIZE];
    bool is_logged_down;
    uint64_t stall_logged_at;
    uint64_t retry_at; /* steady times */
    uint64_t last_sent_at;
    uint64_t marks_asked_at;
    size_t last_record_count; /* of the flight that was sent last */
    uint64_t round_trip_ns;
    size_t batch_bytes;
    size_t request_size_max; /* as something on the way has shown */
    uint64_t request_size_shown_at;
    bool was_greeted;     /* a first greeting has had an answer, or failed */
    bool overrules_doubt; /* an operator has ordered the next reconcile to subtract */
    bool was_interrupted; /* a session ended in the middle of a task */

    uint64_t recount_at; /* steady time at which the withheld records are counted again */
    uint64_t recount_delay_ns;

    struct timer *timer;
    uint64_t timer_due; /* steady time; 0: it is not running */
    struct verifications verifications;
    struct stream_stats stats;
    uint64_t started_wall;
    uint64_t refill_until; /* a starting node waits until it has heard the destination this far */
    char advice[ERROR_MESSAGE_SIZE];
};

/* It takes the count, and the destination's name twice. */
#define WITHHELD_PROBLEM                                                                           \
    "it holds %" PRIu64 " records that this site has deleted or lost; remove them there with "     \
    "`tombship ship subtract %s`, or take them back with `tombship ship refill %s`"

#define stream_log(stream, level, format, ...)                                                     \
    keyspace_log((stream)->keyspace, level, "destination %s: " format, (stream)->site->name,       \
                 ##__VA_ARGS__)

/* ---- stream.c: when to send ---- */

/* Takes over the standing, and a hold on the line. */
struct stream *stream_new(struct keyspace *keyspace, struct line *line, struct site *site,
                          const struct standing *standing);
void stream_start(struct stream *stream);

/* Takes over another standing. The session must end. */
void stream_take_standing(struct stream *stream, const struct standing *standing);

/* A closed stream does nothing more, and may be freed once it has no flight. */
void stream_close(struct stream *stream);
void stream_free(struct stream *stream);

/* Has the stream look for work, soon. */
void stream_wake(struct stream *stream);

/* Cuts a backoff short, because the destination was heard from. */
void stream_retry_now(struct stream *stream);

/* Ends the session. The second is safe from anywhere, and does it before the stream's next step. */
void stream_reset(struct stream *stream);
void stream_reset_soon(struct stream *stream);

/* Whether the destination is owed changes that the lanes will not come to. */
bool stream_has_gap(const struct stream *stream);

/* The stream needs nothing of the log at or before this time. */
uint64_t stream_log_need(const struct stream *stream);

/* ---- reply.c: what an answer means ---- */

void reply_take(struct flight *flight);

/* No request can be sent at all. */
void reply_note_no_line(struct stream *stream, const char *problem);

/* Counts the acknowledged flights at the front, and frees them. */
void reply_retire_flights(struct stream *stream);

/* ---- batch.c: what goes into a flight ---- */

/* Makes and launches a flight of records, a cut, or just a sign of life. False if none is due. */
bool batch_launch(struct stream *stream);

bool batch_is_full(const struct flight *flight);

/* Whether the destination must be sent an item, for all that its marks show. */
bool batch_owes(const struct stream *stream, const struct store_item *item);

/* Whether the stream's filter lets an item through. */
bool batch_passes(const struct stream *stream, const struct store_item *item);

void batch_add(struct flight *flight, const struct store_item *item);

/* Sets a record aside for another try. */
void batch_stick(struct stream *stream, const struct digest *digest, const char *problem);

/* ---- lanes.c: the digest log ---- */

void lanes_open(struct stream *stream, uint64_t time);
void lanes_close(struct stream *stream);

/* Adds to a flight until it is full or the log has no more. Returns whether the lanes moved. */
bool lanes_fill(struct flight *flight);
