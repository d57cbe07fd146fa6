/* Takes the answer to a flight, or its absence. The answer is a peer's, and is not trusted. */
#include "shipper/internal.h"

#include <stdio.h>
#include <stdlib.h>

#define BACKOFF_FIRST (50 * MILLISECOND)
#define BACKOFF_MAX (2 * SECOND)
#define BATCH_BYTES_AFTER_FAILURE (16 * KIB)

/* A destination that refuses only some requests stalls and recovers by turns. */
#define STALL_LOG_PERIOD MINUTE

/* After this many, the flight may be too large for the link, and the session begins again. */
#define FAILURES_PER_FLIGHT_MAX 6

#define QUIET_RELINKS_MAX 40

/* The weight of the old value when the round trip is smoothed. */
#define SMOOTHING 8

static bool is_down(const struct stream *stream)
{
    return stream->is_logged_down && !stream->is_stalled;
}

/* Whether the log has that outage already, from the stream of another namespace. */
static bool is_down_for_another(const struct stream *stream)
{
    const struct shipper *shipper = stream->keyspace->shipper;
    for (size_t n = 0; n < shipper->config->namespace_count; n++) {
        const struct keyspace *keyspace = &shipper->keyspaces[n];
        for (size_t i = 0; keyspace != stream->keyspace && i < keyspace->streams.count; i++) {
            const struct stream *other = keyspace->streams.items[i];
            if (other->line == stream->line && is_down(other)) {
                return true;
            }
        }
    }
    return false;
}

/* An outage ends when the last namespace gets an answer, be it a refusal. */
static void log_answer(const struct stream *stream)
{
    if (is_down(stream) && !is_down_for_another(stream)) {
        log_info(stream->keyspace->env->log, LINK_UP_LINE, stream->site->name);
    }
}

/* One line when a link goes down, and one if its trouble changes; not one for each try. An outage
 * is the link's, and a stall is one namespace's. */
static void log_trouble(struct stream *stream, bool is_stalled, const char *problem, uint64_t now)
{
    bool is_news = !stream->is_logged_down || stream->is_stalled != is_stalled;
    bool repeats = is_stalled && stream->stall_logged_at != 0 &&
                   now - stream->stall_logged_at < STALL_LOG_PERIOD;
    if (!is_news || repeats) {
        return;
    }

    if (is_stalled) {
        log_answer(stream);
        stream_log(stream, LOG_WARNING, "stalled: %s", problem);
    } else if (!is_down_for_another(stream)) {
        log_warning(stream->keyspace->env->log, LINK_DOWN_LINE, stream->site->name, problem);
    }
    stream->is_logged_down = true;
    stream->stall_logged_at = is_stalled ? now : 0;
}

static void fail(struct stream *stream, bool is_stalled, const char *problem)
{
    struct env *env = stream->keyspace->env;
    uint64_t now = env->steady_ns(env);
    log_trouble(stream, is_stalled, problem, now);
    (void)snprintf(stream->problem, sizeof stream->problem, "%s", problem);
    stream->is_stalled = is_stalled;
    stream->stats.errors++;
    stream->was_greeted = true;
    stream->batch_bytes = MAX(stream->batch_bytes / 2, BATCH_BYTES_AFTER_FAILURE);

    /* Flights that fail together count as one failure. */
    if (now >= stream->retry_at) {
        uint64_t delay = MIN(BACKOFF_FIRST << MIN(stream->failures, 16), BACKOFF_MAX);
        stream->retry_at = now + delay / 2 + env->random(env) % (delay / 2);
        stream->failures++;
    }
    stream_wake(stream);
}

static void fail_session(struct stream *stream, bool is_stalled, const char *problem)
{
    if (!is_stalled) {
        line_note_failure(stream->line);
    }
    fail(stream, is_stalled, problem);
    stream_reset(stream);
}

void reply_note_no_line(struct stream *stream, const char *problem)
{
    fail_session(stream, false, problem);
}

static void fail_flight(struct flight *flight, bool is_stalled, const char *problem)
{
    if (flight->is_greeting || ++flight->failures >= FAILURES_PER_FLIGHT_MAX) {
        fail_session(flight->stream, is_stalled, problem);
    } else {
        fail(flight->stream, is_stalled, problem);
    }
}

static void recover(struct stream *stream)
{
    log_answer(stream);
    if (stream->is_logged_down && stream->is_stalled) {
        stream_log(stream, LOG_INFO, "the stall is over");
    }
    line_note_success(stream->line);
    stream->is_logged_down = false;
    stream->problem[0] = '\0';
    stream->is_stalled = false;
    stream->failures = 0;
    stream->relinks = 0;
    stream->retry_at = 0;
}

/* The time up to which the destination reflects this disk's history. Only what the history still
 * reflects itself counts: after a restore, the destination is ahead on a branch that is gone. */
static uint64_t position_of(const struct stream *stream, const struct key_filter *filter)
{
    struct store_history history = store_history(stream->keyspace->store);
    const struct marks *marks = &stream->peer.marks;
    enum mark_kind kind = stream->standing.ships_deletes ? MARK_HELD : MARK_HELD_WRITES;

    uint64_t position =
        MIN(marks_least(marks, filter, history.origin, kind), history.durable_clock);
    for (size_t i = 0; i < history.ancestor_count; i++) {
        struct ancestor ancestor = history.ancestors[i];
        uint64_t theirs = marks_least(marks, filter, ancestor.origin, kind);
        position = MAX(position, MIN(theirs, ancestor.until));
    }
    return position;
}

/* A node of this cluster that has lost data leaves the awaited copies by itself. */
static void settle_delivered(struct stream *stream, bool is_same_start)
{
    struct key_filter awaited = key_filter_of(duty_awaited_partitions(stream));
    key_filter_narrow(&awaited, &stream->standing.filter);
    bool keeps = is_same_start || stream->destination == &stream->keyspace->shipper->home;
    uint64_t position =
        position_of(stream, key_filter_passes_none(&awaited) ? &stream->standing.filter : &awaited);
    stream->delivered = MAX(position, keeps ? stream->delivered : 0);
    key_filter_free(&awaited);
}

/* Where a task will close a gap, the lanes still go on from what was delivered if they can, since
 * clients may be waiting for the changes after it. */
static uint64_t time_to_read_from(const struct stream *stream, uint64_t position)
{
    const struct keyspace *keyspace = stream->keyspace;
    struct store_history history = store_history(keyspace->store);
    if (position != 0 && position >= keyspace_log_start(keyspace) &&
        position >= history.reaped_through) {
        return position;
    }
    if (stream->delivered > position && stream->delivered >= digestlog_start(keyspace->log)) {
        return stream->delivered;
    }
    return MAX(history.durable_clock, keyspace->log_floor);
}

static void open_session(struct stream *stream, const Ship__Reply *reply)
{
    struct keyspace *keyspace = stream->keyspace;
    settle_delivered(stream, stream->peer.origin == reply->origin);
    stream->peer.ticket = reply->ticket;
    stream->peer.origin = reply->origin;
    stream->peer.max_record_size = reply->max_record_size;
    keyspace_hear(keyspace, stream->site->id);

    uint64_t position = position_of(stream, &stream->standing.filter);
    if (position < stream->durable_ship_time) {
        stream_log(stream, LOG_WARNING,
                   "it lacks changes that it had, or this node has lost track");
    }
    stream->standing.last_ship_time = position;
    stream->durable_ship_time = MIN(stream->durable_ship_time, position);
    stream->saving_ship_time = MIN(stream->saving_ship_time, position);
    stream->owed_after = position;
    stream->own_acknowledged = position;
    stream->all_acknowledged = position;

    lanes_open(stream, time_to_read_from(stream, position));
    readiness_hear(stream, reply->has_records, reply->last_ship_time);
    stream->was_greeted = true;
}

static void take_refused_records(struct flight *flight, const Ship__Reply *reply)
{
    struct stream *stream = flight->stream;
    for (size_t i = 0; i < reply->n_refused_records; i++) {
        batch_stick(stream, &flight->digests.items[reply->refused_records[i]], reply->problem);
    }

    for (struct flight *later = flight; later != NULL; later = later->next) {
        later->vouches = false;
        later->ends_task = false;
        later->delivers = false;
    }
}

static void measure(struct flight *flight, const Ship__Reply *reply)
{
    struct stream *stream = flight->stream;
    uint64_t now = shipper_steady(stream->keyspace->shipper);
    uint64_t round_trip = now - flight->sent_at;
    stream->round_trip_ns =
        stream->round_trip_ns == 0
            ? round_trip
            : (stream->round_trip_ns * (SMOOTHING - 1) + round_trip) / SMOOTHING;

    /* A large request spends most of its time on the way there. */
    if (flight->record_count == 0 || stream->stats.clock_skew_ns == 0) {
        stream->stats.clock_skew_ns = (int64_t)(reply->wall - flight->sent_wall - round_trip / 2);
    }
    if (round_trip < SECOND) {
        stream->batch_bytes = MIN(2 * stream->batch_bytes, BATCH_BYTES_MAX);
    }

    if (flight->record_count > 0) {
        histogram_add(&stream->stats.ship_times, round_trip);
    }
    stream->stats.shipped_records += flight->record_count - reply->n_refused_records;
    stream->stats.shipped_bytes += flight->exchange.request.size;
}

static bool fits_flight(const struct flight *flight, const Ship__Reply *reply)
{
    for (size_t i = 0; i < reply->n_refused_records; i++) {
        if (reply->refused_records[i] >= flight->record_count) {
            return false;
        }
    }
    for (size_t i = 0; i < reply->n_wanted; i++) {
        if (!flight->is_list || reply->wanted[i] >= flight->digests.count) {
            return false;
        }
    }
    if (reply->n_refused_records > flight->record_count ||
        reply->n_verdicts != flight->ranges.count) {
        return false;
    }
    return flight->is_greeting ? reply->ticket != 0 && reply->marks.len > 0 &&
                                     origin_site(reply->origin) == flight->stream->site->id
                               : reply->origin == flight->stream->peer.origin;
}

/* Marks only rise within a session, and replies overtake each other. */
static bool take_marks(struct flight *flight, struct slice bytes, uint64_t horizon)
{
    struct stream *stream = flight->stream;
    struct marks marks = {0};
    bool ok = bytes.size == 0 || (marks_decode(&marks, bytes) && marks_newest(&marks) <= horizon);
    if (ok && !partitions_are_all(stream->partitions)) {
        struct key_filter shared = key_filter_of(stream->partitions);
        marks_restrict(&marks, &shared, true);
    }
    if (ok && flight->is_greeting) {
        marks_copy(&stream->peer.marks, &marks);
    } else if (ok) {
        marks_merge(&stream->peer.marks, &marks);
    }
    marks_free(&marks);
    return ok;
}

static void take_acknowledgement(struct flight *flight, const Ship__Reply *reply)
{
    struct stream *stream = flight->stream;
    struct keyspace *keyspace = stream->keyspace;
    uint64_t horizon = store_hear_clock(keyspace->store, reply->wall);
    if (!fits_flight(flight, reply) ||
        !keyspace_merge_sites(keyspace, wire_slice(reply->sites), horizon)) {
        fail_session(stream, true, "its reply does not fit the request");
        return;
    }
    measure(flight, reply);
    if (!take_marks(flight, wire_slice(reply->marks), horizon)) {
        fail_session(stream, true,
                     "its stamps are ahead of this node's clock by more than max-clock-skew, or "
                     "malformed; check both clocks");
        return;
    }

    /* A destination that greets and then refuses everything has not recovered. */
    if (!flight->is_greeting || !stream->is_stalled) {
        recover(stream);
    }
    stream->peer.sites_hash = reply->sites_hash;
    stream->peer.late_write_at = reply->late_write_at;
    flight->state = FLIGHT_DONE;
    if (flight->is_greeting) {
        open_session(stream, reply);
    }
    if (reply->n_refused_records > 0) {
        take_refused_records(flight, reply);
    }
    if (flight->ranges.count > 0) {
        task_take_verdicts(flight, reply);
    }
    if (flight->carried_cut_time > stream->standing.last_ship_time) {
        stream->standing.last_ship_time = flight->carried_cut_time;
    }
    buffer_free(&flight->exchange.message);
    buffer_free(&flight->exchange.request);
    stream_wake(stream);
}

/* A peer's words go into this node's status, which must stay text. */
static void make_plain(char *text)
{
    for (size_t i = 0; text[i] != '\0'; i++) {
        if (i == ERROR_MESSAGE_SIZE - 1) {
            text[i] = '\0';
            return;
        }
        if (text[i] < ' ' || text[i] > '~') {
            text[i] = '?';
        }
    }
}

/* Nodes learn of a new layout some moments apart, so a few refusals are no failure. */
static void follow_layouts(struct stream *stream, const Ship__Reply *reply)
{
    struct keyspace *keyspace = stream->keyspace;
    keyspace_merge_sites(keyspace, wire_slice(reply->sites),
                         store_hear_clock(keyspace->store, reply->wall));
    if (++stream->relinks > QUIET_RELINKS_MAX || stream->failures > 0) {
        fail_session(stream, false, reply->problem);
        return;
    }
    stream->retry_at = shipper_steady(keyspace->shipper) + BACKOFF_FIRST;
    stream_reset(stream);
}

static void take_parsed(struct flight *flight, Ship__Reply *reply)
{
    struct stream *stream = flight->stream;
    char problem[ERROR_MESSAGE_SIZE];
    if (!node_name_is_of_site(reply->site, stream->site->home)) {
        (void)snprintf(problem, sizeof problem,
                       "%s is the address of the site '%s'; correct the url", stream->line->url,
                       slice_printable(slice_of_text(reply->site)).text);
        fail_session(stream, true, problem);
        return;
    }

    make_plain(reply->problem);

    if (reply->refusal == SHIP__REFUSAL__RELINK) {
        follow_layouts(stream, reply);
    } else if (reply->refusal == SHIP__REFUSAL__VOID_TICKET && stream->failures == 0) {
        stream->failures = 1;
        stream_reset(stream);
    } else if (reply->refusal == SHIP__REFUSAL__NOT_NOW) {
        store_hear_clock(stream->keyspace->store, reply->wall);
        fail_flight(flight, true, reply->problem);
    } else if (reply->refusal == SHIP__REFUSAL__VOID_TICKET) {
        stream->retry_at = shipper_steady(stream->keyspace->shipper) + BACKOFF_FIRST;
        stream_reset(stream);
    } else if (reply->refusal != SHIP__REFUSAL__NONE) {
        fail_session(stream, true, reply->problem);
    } else if (reply->id != flight->id) {
        fail_flight(flight, true, "its reply is to another request");
    } else {
        take_acknowledgement(flight, reply);
    }
}

static void take_failure(struct flight *flight)
{
    struct stream *stream = flight->stream;
    const struct error *error = &flight->exchange.error;
    if (error->code != ERROR_TOO_LARGE ||
        (flight->record_count == 0 && flight->ranges.count == 0)) {
        fail_flight(flight, false, error->message);
        return;
    }

    /* Something on the way has a limit of its own. Batches shrink until only a single record is
     * too large for it, and that one then waits. */
    size_t size = flight->exchange.message.size;
    stream->request_size_max = MIN(stream->request_size_max, size - size / 4);
    stream->request_size_shown_at = shipper_steady(stream->keyspace->shipper);
    fail_session(stream, true, error->message);
}

void reply_take(struct flight *flight)
{
    struct stream *stream = flight->stream;

    /* A request that fails may have crossed the link all the same. */
    if (!flight->is_free) {
        destination_charge(stream->destination, flight->exchange.request.size, flight->sent_at);
    }
    if (stream->must_reset) {
        return;
    }
    if (flight->exchange.error.code != ERROR_NONE) {
        take_failure(flight);
        return;
    }

    struct buffer message = {0};
    struct error error;
    Ship__Reply *reply = NULL;
    if (envelope_open(stream->keyspace->shipper->codec, buffer_slice(&flight->exchange.reply),
                      REPLY_SIZE_MAX, &message, &error)) {
        reply = wire_unpack(&ship__reply__descriptor, buffer_slice(&message));
        error_set(&error, ERROR_DAMAGED, "it is malformed");
    }

    if (reply != NULL) {
        take_parsed(flight, reply);
        wire_free(reply);
    } else {
        error_wrap(&error, "the reply from %s", stream->line->url);
        fail_flight(flight, true, error.message);
    }
    buffer_free(&message);
}

void reply_retire_flights(struct stream *stream)
{
    struct shipper *shipper = stream->keyspace->shipper;
    uint64_t before = stream->delivered;
    while (stream->flights != NULL && stream->flights->state == FLIGHT_DONE) {
        struct flight *flight = stream->flights;
        stream->flights = flight->next;
        if (flight->vouches) {
            stream->own_acknowledged = MAX(stream->own_acknowledged, flight->own_through);
            stream->all_acknowledged = MAX(stream->all_acknowledged, flight->all_through);
        }
        if (flight->vouches || flight->delivers) {
            stream->delivered = MAX(stream->delivered, flight->own_through);
        }
        if (flight->vouches || flight->ends_task) {
            stream->owed_after = MAX(stream->owed_after, flight->reached.time);
            cut_take(&stream->deliverable, &flight->reached);
        }
        flight_abandon(flight);
    }

    if (stream->delivered == before) {
        return;
    }
    stream->delivered_at = shipper_steady(shipper);
    duty_confirm(stream->keyspace);
    if (shipper->progress != NULL) {
        shipper->progress(shipper->progress_context);
    }
}
