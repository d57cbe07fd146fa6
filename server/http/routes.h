/* The table of HTTP routes, and their handlers. `docs/http.md` describes each. */
#pragma once

#include "server/http/request.h"

#define ROUTE_PARAMETERS_MAX 4

/* In place of a route's roles. No user has this bit, and a route that names nothing is closed. */
#define NO_LOGIN (ROLES_ALL + 1U)

enum route_body {
    BODY_NONE,
    BODY_JSON,
    BODY_BATCH, /* of another site */
};

struct route {
    const char *method;
    /* May hold {namespace}, {name}, and at its end {key}, which takes the rest of the path. */
    const char *path;
    http_handler_fn handler;
    unsigned roles;        /* any one of these lets a user in */
    enum node_state needs; /* before this state the router answers 503 */
    enum route_body body;
    bool is_for_records; /* it is timed, and with a {key} it obeys If-Match and If-None-Match */
    const char *parameters[ROUTE_PARAMETERS_MAX]; /* of the query; the router refuses others */
    /* Takes a client's request in a cluster (`relay.h`). NULL: the route is about this node. */
    http_handler_fn in_cluster;
};

const struct route *routes_list(size_t *count);

/* Whether a request changes nothing, so that its reply can be given up. */
bool route_only_reads(const struct route *route);

/* health_routes.c */
void route_health(struct http_request *request);
void route_readiness(struct http_request *request);
void route_metrics(struct http_request *request);
void route_status(struct http_request *request);
void route_trends(struct http_request *request);
void route_page(struct http_request *request);

/* openapi.c */
void route_openapi(struct http_request *request);

/* read_routes.c and scan_route.c */
void route_get_record(struct http_request *request);
void route_batch_read(struct http_request *request);
void route_scan(struct http_request *request);

/* write_routes.c */
void route_put_record(struct http_request *request);
void route_patch_record(struct http_request *request);
void route_delete_record(struct http_request *request);
void route_operate(struct http_request *request);
void route_batch_write(struct http_request *request);

/* tombstone_routes.c */
void route_tombstone(struct http_request *request);
void route_raid(struct http_request *request);

/* truncate_route.c and quarantine_route.c */
void route_truncate(struct http_request *request);
void route_quarantine(struct http_request *request);

/* node_routes.c */
void route_trust_clock(struct http_request *request);
void route_reload(struct http_request *request);

/* snapshot_routes.c */
void route_open_snapshot(struct http_request *request);
void route_read_snapshot(struct http_request *request);
void route_close_snapshot(struct http_request *request);

/* import_route.c */
void route_import(struct http_request *request);

/* shipping_routes.c */
void route_ship(struct http_request *request);
void route_pause(struct http_request *request);
void route_resume(struct http_request *request);
void route_rewind(struct http_request *request);
void route_reconcile(struct http_request *request);
void route_subtract(struct http_request *request);
void route_refill(struct http_request *request);
void route_retire(struct http_request *request);
void route_verify(struct http_request *request);

/* member_routes.c */
void route_drain(struct http_request *request);
void route_undrain(struct http_request *request);
void route_remove_member(struct http_request *request);

/* site_routes.c */
void site_order(struct http_request *request);
void site_pause(struct http_request *request);
void site_resume(struct http_request *request);
void site_retire(struct http_request *request);
void site_raid(struct http_request *request);
void site_verify(struct http_request *request);
void site_truncate(struct http_request *request);
