#include "shipper/internal.h"

#include <stdlib.h>

#define BATCH_BYTES_FIRST (64 * KIB)

#define IN_FLIGHT_MIN 2
#define IN_FLIGHT_MAX 16
#define IN_FLIGHT_WHEN_CAPPED 2
#define BYTES_IN_FLIGHT_MAX (16 * MIB)

/* With those that are acknowledged, and wait behind one that is not. */
#define FLIGHTS_MAX 64

/* A link with a longer round trip gets one more flight for each of these, evenly spaced. */
#define FLIGHT_SPACING (5 * MILLISECOND)

/* A request costs both ends about as much as 50 records do. So a busy stream rests after a flight,
 * for a time that grows with the records in it, and a lone write is not held up. */
#define REST_PER_RECORD (100 * MICROSECOND)
#define REST_MAX (4 * MILLISECOND)

/* Well within the silence after which a node stops waiting for its refill. */
#define SIGN_OF_LIFE_PERIOD (2 * SECOND)

struct census {
    size_t all;
    size_t unanswered;
    size_t bytes;
    bool any_sent;
    struct flight *first_failed;
};

void stream_take_standing(struct stream *stream, const struct standing *standing)
{
    key_filter_free(&stream->standing.filter);
    stream->standing = *standing;
    stream->durable_ship_time = MIN(stream->durable_ship_time, standing->last_ship_time);
    stream->saving_ship_time = MIN(stream->saving_ship_time, standing->last_ship_time);
    stream->own_acknowledged = standing->last_ship_time;
    stream->all_acknowledged = standing->last_ship_time;
    stream->encoded_filter.size = 0;
    key_filter_encode(&standing->filter, &stream->encoded_filter);
}

struct stream *stream_new(struct keyspace *keyspace, struct line *line, struct site *site,
                          const struct standing *standing)
{
    struct stream *stream = memory_new(1, sizeof *stream);
    stream->keyspace = keyspace;
    stream->destination = line->destination;
    stream->line = line;
    stream->site = site;
    stream->durable_ship_time = standing->last_ship_time;
    stream->saving_ship_time = standing->last_ship_time;
    stream->delivered = standing->last_ship_time;
    stream->batch_bytes = BATCH_BYTES_FIRST;
    stream->request_size_max = SIZE_MAX;
    stream_take_standing(stream, standing);
    return stream;
}

static void wake_at(struct stream *stream, uint64_t due)
{
    struct env *env = stream->keyspace->env;
    if (stream->timer == NULL || (stream->timer_due != 0 && stream->timer_due <= due)) {
        return;
    }
    uint64_t now = env->steady_ns(env);
    stream->timer_due = due;
    env->timer_start(stream->timer, due > now ? due - now : 0);
}

void stream_wake(struct stream *stream)
{
    wake_at(stream, 1);
}

void stream_retry_now(struct stream *stream)
{
    if (!stream->is_stalled) {
        stream->retry_at = 0;
        stream_wake(stream);
    }
}

void stream_reset(struct stream *stream)
{
    while (stream->flights != NULL) {
        struct flight *flight = stream->flights;
        stream->flights = flight->next;
        flight_abandon(flight);
    }
    task_abandon(stream);
    lanes_close(stream);
    cut_clear(&stream->deliverable);
    stream->stuck.digests.count = 0;
    stream->stuck.overflowed = false;
    stream->stuck.left_in_round = 0;
    stream->peer.ticket = 0;
    stream->peer.sites_hash = 0;
    stream->reconciled_through = 0;
    stream->must_reset = false;
    stream->has_backlog = false;
    stream_wake(stream);
}

void stream_reset_soon(struct stream *stream)
{
    stream->must_reset = true;
    stream_wake(stream);
}

void stream_close(struct stream *stream)
{
    stream_reset(stream);
    if (stream->timer != NULL) {
        stream->keyspace->env->timer_free(stream->timer);
        stream->timer = NULL;
    }
    line_release(stream->line);
}

void stream_free(struct stream *stream)
{
    buffer_free(&stream->encoded_lazy);
    key_filter_free(&stream->standing.filter);
    buffer_free(&stream->encoded_filter);
    marks_free(&stream->peer.marks);
    columns_free(&stream->columns);
    free(stream->stuck.digests.items);
    free(stream->verifications.list.items);
    free(stream);
}

bool stream_has_gap(const struct stream *stream)
{
    uint64_t reaped_through = store_history(stream->keyspace->store).reaped_through;
    return stream->owed_after == 0 || stream->owed_after < stream->lanes.opened_at ||
           stream->owed_after < reaped_through;
}

static uint64_t log_need_of_marks(const struct stream *stream)
{
    uint64_t time = stream->standing.last_ship_time;
    if (stream->site->retired_at == 0 && time != 0 &&
        time >= keyspace_log_start(stream->keyspace)) {
        return time;
    }
    /* Without a session it will need a task, and not the log. */
    return stream->peer.ticket != 0 ? stream->lanes.relay.through : UINT64_MAX;
}

uint64_t stream_log_need(const struct stream *stream)
{
    bool is_home = stream->destination == &stream->keyspace->shipper->home;
    bool resumes = is_home && stream->delivered >= digestlog_start(stream->keyspace->log);
    return MIN(log_need_of_marks(stream), resumes ? MAX(stream->delivered, 1) : UINT64_MAX);
}

static struct census take_census(const struct stream *stream)
{
    struct census census = {0};
    for (struct flight *flight = stream->flights; flight != NULL; flight = flight->next) {
        census.all++;
        if (flight->state != FLIGHT_DONE) {
            census.unanswered++;
            census.bytes += flight->bytes;
        }
        census.any_sent = census.any_sent || flight->state == FLIGHT_SENT;
        if (flight->state == FLIGHT_FAILED && census.first_failed == NULL) {
            census.first_failed = flight;
        }
    }
    return census;
}

/* On a short link few flights are out at once, so that batches grow with the load. */
static size_t window(const struct stream *stream)
{
    if (stream->destination->config->max_bytes_per_second != 0) {
        return IN_FLIGHT_WHEN_CAPPED;
    }
    size_t by_distance = IN_FLIGHT_MIN + stream->round_trip_ns / FLIGHT_SPACING;
    return stream->has_backlog ? IN_FLIGHT_MAX : MIN(by_distance, IN_FLIGHT_MAX);
}

/* None if a client waits for the destination, as each does for the copies in a cluster. */
static uint64_t rest_after_flight(const struct stream *stream)
{
    const struct shipper *shipper = stream->keyspace->shipper;
    bool is_awaited = stream->destination == &shipper->home || shipper->progress != NULL;
    return is_awaited ? 0 : MIN(stream->last_record_count * REST_PER_RECORD, REST_MAX);
}

static uint64_t next_launch_time(const struct stream *stream, const struct census *census)
{
    uint64_t spacing =
        census->unanswered >= IN_FLIGHT_MIN ? stream->round_trip_ns / window(stream) : 0;
    uint64_t rest = stream->has_backlog ? 0 : MAX(spacing, rest_after_flight(stream));
    return stream->last_sent_at + rest;
}

static void greet(struct stream *stream)
{
    struct flight *flight = flight_new(stream);
    flight->is_greeting = true;
    stream->encoded_lazy.size = 0;
    if (!partitions_are_none(stream->lazy)) {
        partitions_encode(stream->lazy, &stream->encoded_lazy);
    }
    Ship__Request request = flight_request(flight);
    flight_launch(flight, &request);
}

/* One flight for each turn of the loop, so that a backlog does not keep clients waiting. */
static void launch_next(struct stream *stream, const struct census *census, uint64_t now)
{
    if (stream->fetching != NULL || census->all >= FLIGHTS_MAX ||
        census->unanswered >= window(stream) || census->bytes >= BYTES_IN_FLIGHT_MAX) {
        return;
    }
    uint64_t due = next_launch_time(stream, census);
    if (now < due) {
        wake_at(stream, due);
        return;
    }

    task_begin_if_due(stream);
    stream->task_goes_first = !stream->task_goes_first;
    bool launched = (stream->task_goes_first && task_launch_comparison(stream)) ||
                    batch_launch(stream) || task_launch_comparison(stream);
    if (launched) {
        stream_wake(stream);
    } else if (stream->lanes.waiting_since != 0) {
        wake_at(stream, now + MARKS_POLL_PERIOD);
    }
}

/* A large record under a low cap earns a long rest, which a node that is being refilled would take
 * for the end. These requests are empty, and free: paying for them could make a rest endless. */
static void show_life_if_due(struct stream *stream, uint64_t now)
{
    if (task_is_repair(&stream->task) && now - stream->last_sent_at >= SIGN_OF_LIFE_PERIOD &&
        take_census(stream).unanswered == 0) {
        struct flight *flight = flight_new(stream);
        flight->is_free = true;
        Ship__Request request = flight_request(flight);
        flight_launch(flight, &request);
    }
}

static void step(void *context)
{
    struct stream *stream = context;
    struct shipper *shipper = stream->keyspace->shipper;
    stream->timer_due = 0;
    if (stream->must_reset) {
        stream_reset(stream);
    }
    reply_retire_flights(stream);
    if (!shipper->running || !shipper->is_on_duty || stream->standing.paused) {
        return;
    }

    uint64_t now = shipper_steady(shipper);
    struct error error;
    uint64_t due = MAX(stream->retry_at, stream->destination->rested_at);
    if (now < due) {
        show_life_if_due(stream, now);
        wake_at(stream, due);
        return;
    }
    if (!line_open(stream->line, &error)) {
        reply_note_no_line(stream, error.message);
        return;
    }

    struct census census = take_census(stream);
    if (stream->peer.ticket == 0) {
        if (census.all == 0) {
            greet(stream);
        }
    } else if (census.first_failed != NULL) {
        /* While the link is failing, one flight at a time finds out whether it is back. */
        if (stream->failures == 0 || !census.any_sent) {
            flight_send(census.first_failed);
            stream_wake(stream);
        }
    } else {
        launch_next(stream, &census, now);
    }
}

void stream_start(struct stream *stream)
{
    struct env *env = stream->keyspace->env;
    stream->timer = env->timer_new(env, step, stream);
    stream->delivered_at = env->steady_ns(env);
    stream->started_wall = env->wall_ns(env);
    stream->was_greeted = stream->standing.paused;
}
