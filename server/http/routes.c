#include "server/http/routes.h"

#include "base/memory.h"
#include "shipper/http_transport.h"

#define NAMESPACE "/v1/namespaces/{namespace}"
#define RECORD NAMESPACE "/records/{key}"
#define DESTINATION "/v1/destinations/{name}"

static const struct route routes[] = {
    {"GET", "/healthz", route_health, .needs = NODE_OPENING},
    {"GET", "/readyz", route_health, .needs = NODE_READY},
    {"GET", "/metrics", route_metrics, .needs = NODE_OPENING},
    {"GET", "/v1/status", route_status, .needs = NODE_OPENING},
    {"POST", SHIP_PATH, route_ship, .needs = NODE_LOADING, .body = BODY_BATCH},

    {"GET", RECORD, route_get_record, .needs = NODE_READY, .is_conditional = true, .is_timed = true},
    {"PUT", RECORD, route_put_record, .needs = NODE_READY, .is_conditional = true, .is_timed = true, .body = BODY_JSON},
    {"PATCH", RECORD, route_patch_record, .needs = NODE_READY, .is_conditional = true, .is_timed = true, .body = BODY_JSON,
     .parameters = {"durable"}},
    {"DELETE", RECORD, route_delete_record, .needs = NODE_READY, .is_conditional = true, .is_timed = true,
     .parameters = {"durable"}},
    {"POST", NAMESPACE "/operate/{key}", route_operate, .needs = NODE_READY, .is_conditional = true, .is_timed = true,
     .body = BODY_JSON, .parameters = {"durable"}},
    {"POST", NAMESPACE "/batch/read", route_batch_read, .needs = NODE_READY, .is_timed = true,
     .body = BODY_JSON},
    {"POST", NAMESPACE "/batch/write", route_batch_write, .needs = NODE_READY, .is_timed = true,
     .body = BODY_JSON, .parameters = {"durable"}},
    {"GET", NAMESPACE "/records", route_scan, .needs = NODE_READY, .is_timed = true,
     .parameters = {"set", "cursor", "limit", "bins"}},

    {"GET", NAMESPACE "/tombstones/{key}", route_tombstone, .needs = NODE_LOADING},
    {"POST", NAMESPACE "/raid", route_raid, .needs = NODE_LOADING, .parameters = {"erase"}},
    {"POST", NAMESPACE "/truncate", route_truncate, .needs = NODE_READY, .body = BODY_JSON,
     .parameters = {"set", "before"}},
    {"GET", NAMESPACE "/quarantine", route_quarantine, .needs = NODE_LOADING,
     .parameters = {"cursor"}},
    {"POST", "/v1/clock/trust", route_trust_clock, .needs = NODE_LOADING},

    {"POST", NAMESPACE "/snapshots", route_open_snapshot, .needs = NODE_READY,
     .parameters = {"idle-timeout"}},
    {"GET", "/v1/snapshots/{name}", route_read_snapshot, .needs = NODE_READY,
     .parameters = {"file", "offset"}},
    {"DELETE", "/v1/snapshots/{name}", route_close_snapshot, .needs = NODE_READY},
    {"GET", NAMESPACE "/export", route_export, .needs = NODE_READY,
     .parameters = {"cursor", "set"}},
    {"POST", NAMESPACE "/import", route_import, .needs = NODE_READY, .body = BODY_LINES},

    {"POST", DESTINATION "/pause", route_pause, .needs = NODE_LOADING},
    {"POST", DESTINATION "/resume", route_resume, .needs = NODE_LOADING},
    {"POST", DESTINATION "/rewind", route_rewind, .needs = NODE_LOADING, .parameters = {"to"}},
    {"POST", DESTINATION "/reconcile", route_reconcile, .needs = NODE_LOADING},
    {"POST", DESTINATION "/subtract", route_subtract, .needs = NODE_LOADING},
    {"POST", DESTINATION "/refill", route_refill, .needs = NODE_LOADING},
    {"POST", DESTINATION "/verify", route_verify, .needs = NODE_LOADING,
     .parameters = {"namespace"}},
    {"POST", "/v1/sites/{name}/retire", route_retire, .needs = NODE_LOADING},
};

const struct route *routes_list(size_t *count)
{
    *count = COUNT_OF(routes);
    return routes;
}

bool route_only_reads(const struct route *route)
{
    return strcmp(route->method, "GET") == 0 || route->handler == route_batch_read;
}
