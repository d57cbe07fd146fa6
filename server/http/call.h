/* What the server and the router keep of a request, besides what its handler sees. */
#pragma once

#include "server/http/http_server.h"
#include "server/http/mandate.h"
#include "server/http/pool.h"
#include "server/http/routes.h"

/* All calls of a server. */
struct calls {
    struct node *node;
    struct http_server *server;
    struct http_stats stats; /* but for those of connections */
    size_t job_count;        /* of calls that are on a worker */

    size_t turn_count;
    size_t ended_turn_count; /* of those: they count until the loop has seen to the other clients */
    TAILQ_HEAD(, call) awaiting_turn;
    struct timer *turn_timer;

    struct errands *errands;
    TAILQ_HEAD(, call) paused;
    struct timer *pause_timer;
};

struct call {
    struct http_request request; /* first, so that a request leads back to its call */
    struct calls *calls;
    struct http_connection *connection;
    uint64_t began_at; /* steady ns */

    const struct route *route;
    struct buffer key;
    struct buffer parameters[ROUTE_PARAMETERS_MAX]; /* in the route's order; each ends in a NUL */
    json_t *body;

    /* In a cluster. */
    struct mandate mandate;
    struct errand *errand;  /* that takes the reply, if this is a node's own part of another call */
    uint64_t patient_until; /* steady ns; 0 until it first waits for partitions that move */

    struct buffer reply_headers;
    struct buffer held_reply;
    enum http_status held_status;
    void (*render)(void *state, struct buffer *into);

    /* While it waits. */
    struct store_waiter waiter;
    struct job job;
    http_handler_fn work;
    http_handler_fn resume;
    http_handler_fn parse;
    http_handler_fn parsed;
    TAILQ_ENTRY(call) in_awaiting_turn;
    TAILQ_ENTRY(call) in_paused;
    bool has_turn;
    bool is_decided; /* its reply is settled, and leaves even if the node stops */
};

static inline struct call *call_of(const struct http_request *request)
{
    return (struct call *)request;
}

/* ---- call.c ---- */

/* Set `node` and `server` first. */
void calls_init(struct calls *calls);

/* Answers the calls that wait for a turn or another node, or are on a worker. The node must be
 * stopping. */
void calls_stop(struct calls *calls);

/* Every call must have been answered. */
void calls_free(struct calls *calls);

struct call *call_new(struct calls *calls, struct http_connection *connection);
void call_free(struct call *call);

/* Calls `resume`, or replies if the node stops. */
void call_resume(void *call);

/* Lets another call have the turn. */
void call_end_turn(struct call *call);

/* Ends its turn, and calls `resume` in a few milliseconds. The node must not be stopping. */
void call_pause(struct call *call, http_handler_fn resume);

/* ---- request.c ---- */

/* The limits of a JSON body for a namespace. */
size_t call_json_size_max(const struct namespace_config *config);
size_t call_json_values_max(const struct namespace_config *config);

/* Where the value of a query parameter is kept; NULL if the route has no such parameter. */
struct buffer *call_parameter(struct call *call, struct slice name);
