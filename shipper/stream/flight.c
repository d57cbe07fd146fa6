#include "shipper/internal.h"

#include <stdlib.h>

struct flight *flight_new(struct stream *stream)
{
    struct flight *flight = memory_new(1, sizeof *flight);
    struct env *env = stream->keyspace->env;
    flight->stream = stream;
    stream->flight_count++;
    flight->id = env->random(env) | 1;

    struct flight **end = &stream->flights;
    while (*end != NULL) {
        end = &(*end)->next;
    }
    *end = flight;
    return flight;
}

void flight_abandon(struct flight *flight)
{
    flight->is_abandoned = true;
    if (flight->state == FLIGHT_SENT || flight == flight->stream->fetching) {
        return;
    }

    flight->stream->flight_count--;
    store_cancel_wait(&flight->waiter);
    buffer_free(&flight->exchange.message);
    buffer_free(&flight->exchange.request);
    buffer_free(&flight->exchange.reply);
    cut_clear(&flight->reached);
    free(flight->digests.items);
    free(flight->slots.items);
    free(flight->ranges.items);
    free(flight);
}

Ship__Request flight_request(struct flight *flight)
{
    struct stream *stream = flight->stream;
    struct keyspace *keyspace = stream->keyspace;
    Ship__Request request = SHIP__REQUEST__INIT;
    request.id = flight->id;
    request.namespace_name = (char *)keyspace->config->name;
    request.from_site = keyspace->own->name;
    request.to_site = stream->site->name;
    request.origin = keyspace->origin;
    request.wall = keyspace->env->wall_ns(keyspace->env);
    request.ticket = stream->peer.ticket;
    request.filter = wire_bytes(buffer_slice(&stream->encoded_filter));
    request.lazy_partitions = wire_bytes(buffer_slice(&stream->encoded_lazy));
    request.ships_deletes = stream->standing.ships_deletes;
    request.is_repairing = task_is_repair(&stream->task);
    request.sites_hash = keyspace->sites.hash;
    if (keyspace->sites.hash != stream->peer.sites_hash) {
        request.sites = wire_bytes(buffer_slice(&keyspace->sites.encoded));
    }
    return request;
}

static void exchanged(void *context)
{
    struct flight *flight = context;
    flight->state = FLIGHT_FAILED;
    if (flight->is_abandoned) {
        flight_abandon(flight);
        return;
    }
    reply_take(flight);
}

void flight_send(struct flight *flight)
{
    struct stream *stream = flight->stream;
    struct env *env = stream->keyspace->env;
    struct transport *transport = stream->line->transport;
    if (transport == NULL) {
        stream_reset_soon(stream);
        return;
    }

    flight->state = FLIGHT_SENT;
    flight->sent_at = env->steady_ns(env);
    flight->sent_wall = env->wall_ns(env);
    flight->exchange.done = exchanged;
    flight->exchange.context = flight;
    flight->exchange.error.code = ERROR_NONE;
    stream->last_sent_at = flight->sent_at;
    stream->last_record_count = flight->record_count;
    transport->send(transport, &flight->exchange);
}

/* A commit that fails resets the stream, which abandons this flight. */
static void release(void *context, const struct error *error)
{
    struct flight *flight = context;
    if (error != NULL || flight->stream->must_reset) {
        stream_reset_soon(flight->stream);
    } else if (flight->exchange.message.size > 0) {
        flight_send(flight);
    } else {
        flight->state = FLIGHT_DONE;
        stream_wake(flight->stream);
    }
}

void flight_launch(struct flight *flight, const Ship__Request *request)
{
    if (request != NULL) {
        wire_pack(&request->base, &flight->exchange.message);
    }
    flight->state = FLIGHT_HELD;
    if (flight->commit == 0) {
        release(flight, NULL);
        return;
    }
    flight->waiter = (struct store_waiter){.done = release, .context = flight};
    store_await(flight->stream->keyspace->store, &flight->waiter, flight->commit);
}
