#include "server/http/routes.h"

#include "base/memory.h"
#include "server/http/relay.h"
#include "shipper/http/transport.h"

#define NAMESPACE "/v1/namespaces/{namespace}"
#define RECORD NAMESPACE "/records/{key}"
#define DESTINATION "/v1/destinations/{name}"
#define MEMBER "/v1/cluster/members/{name}"

/* The command line reads the status before most of its requests. */
#define LOCAL_ROLES (ROLE_READ | ROLE_WRITE | ROLE_ADMIN | ROLE_METRICS)

static const struct route routes[] = {
    {"GET", "/healthz", route_health, NO_LOGIN, .needs = NODE_OPENING},
    {"GET", "/readyz", route_readiness, NO_LOGIN, .needs = NODE_READY},
    {"GET", "/metrics", route_metrics, ROLE_METRICS, .needs = NODE_OPENING},
    {"GET", "/v1/status", route_status, LOCAL_ROLES, .needs = NODE_OPENING},
    {"GET", "/v1/openapi.json", route_openapi, LOCAL_ROLES, .needs = NODE_OPENING},
    {"GET", "/", route_page, LOCAL_ROLES, .needs = NODE_OPENING},
    {"GET", "/page/{name}", route_page, LOCAL_ROLES, .needs = NODE_OPENING},
    {"GET", NAMESPACE "/trends", route_trends, LOCAL_ROLES, .needs = NODE_LOADING},
    {"POST", SHIP_PATH, route_ship, ROLE_SHIP, .needs = NODE_LOADING, .body = BODY_BATCH},

    {"GET", RECORD, route_get_record, ROLE_READ, .needs = NODE_READY, .is_for_records = true,
     .in_cluster = relay_by_key},
    {"PUT", RECORD, route_put_record, ROLE_WRITE, .needs = NODE_READY, .is_for_records = true,
     .body = BODY_JSON, .in_cluster = relay_by_key},
    {"PATCH", RECORD, route_patch_record, ROLE_WRITE, .needs = NODE_READY, .is_for_records = true,
     .body = BODY_JSON, .parameters = {"durable"}, .in_cluster = relay_by_key},
    {"DELETE", RECORD, route_delete_record, ROLE_WRITE, .needs = NODE_READY, .is_for_records = true,
     .parameters = {"durable"}, .in_cluster = relay_by_key},
    {"POST", NAMESPACE "/operate/{key}", route_operate, ROLE_WRITE, .needs = NODE_READY,
     .is_for_records = true, .body = BODY_JSON, .parameters = {"durable"},
     .in_cluster = relay_by_key},
    {"POST", NAMESPACE "/batch/read", route_batch_read, ROLE_READ, .needs = NODE_READY,
     .is_for_records = true, .body = BODY_JSON, .in_cluster = route_batch_read},
    {"POST", NAMESPACE "/batch/write", route_batch_write, ROLE_WRITE, .needs = NODE_READY,
     .is_for_records = true, .body = BODY_JSON, .parameters = {"durable"},
     .in_cluster = route_batch_write},
    {"GET", NAMESPACE "/records", route_scan, ROLE_READ, .needs = NODE_READY,
     .is_for_records = true, .parameters = {"set", "cursor", "limit", "bins"},
     .in_cluster = route_scan},

    {"GET", NAMESPACE "/tombstones/{key}", route_tombstone, ROLE_READ | ROLE_ADMIN,
     .needs = NODE_LOADING, .in_cluster = relay_by_key},
    {"POST", NAMESPACE "/raid", route_raid, ROLE_ADMIN, .needs = NODE_LOADING,
     .parameters = {"erase"}, .in_cluster = site_raid},
    {"POST", NAMESPACE "/truncate", route_truncate, ROLE_ADMIN, .needs = NODE_READY,
     .body = BODY_JSON, .parameters = {"set", "before"}, .in_cluster = site_truncate},
    {"GET", NAMESPACE "/quarantine", route_quarantine, ROLE_READ | ROLE_ADMIN,
     .needs = NODE_LOADING, .parameters = {"cursor"}},
    {"POST", "/v1/clock/trust", route_trust_clock, ROLE_ADMIN, .needs = NODE_LOADING,
     .in_cluster = site_order},
    {"POST", "/v1/reload", route_reload, ROLE_ADMIN, .needs = NODE_LOADING},

    {"POST", NAMESPACE "/snapshots", route_open_snapshot, ROLE_ADMIN, .needs = NODE_READY,
     .parameters = {"idle-timeout"}},
    {"GET", "/v1/snapshots/{name}", route_read_snapshot, ROLE_ADMIN, .needs = NODE_READY,
     .parameters = {"file", "offset"}},
    {"DELETE", "/v1/snapshots/{name}", route_close_snapshot, ROLE_ADMIN, .needs = NODE_READY},
    {"POST", NAMESPACE "/import", route_import, ROLE_WRITE, .needs = NODE_READY, .body = BODY_JSON,
     .in_cluster = route_import},

    {"POST", DESTINATION "/pause", route_pause, ROLE_ADMIN, .needs = NODE_LOADING,
     .in_cluster = site_pause},
    {"POST", DESTINATION "/resume", route_resume, ROLE_ADMIN, .needs = NODE_LOADING,
     .in_cluster = site_resume},
    {"POST", DESTINATION "/rewind", route_rewind, ROLE_ADMIN, .needs = NODE_LOADING,
     .parameters = {"to"}, .in_cluster = site_order},
    {"POST", DESTINATION "/reconcile", route_reconcile, ROLE_ADMIN, .needs = NODE_LOADING,
     .in_cluster = site_order},
    {"POST", DESTINATION "/subtract", route_subtract, ROLE_ADMIN, .needs = NODE_LOADING,
     .in_cluster = site_order},
    {"POST", DESTINATION "/refill", route_refill, ROLE_ADMIN, .needs = NODE_LOADING,
     .in_cluster = site_order},
    {"POST", DESTINATION "/verify", route_verify, ROLE_ADMIN, .needs = NODE_LOADING,
     .parameters = {"namespace"}, .in_cluster = site_verify},
    {"POST", "/v1/sites/{name}/retire", route_retire, ROLE_ADMIN, .needs = NODE_LOADING,
     .in_cluster = site_retire},

    {"POST", MEMBER "/drain", route_drain, ROLE_ADMIN, .needs = NODE_LOADING},
    {"POST", MEMBER "/undrain", route_undrain, ROLE_ADMIN, .needs = NODE_LOADING},
    {"DELETE", MEMBER, route_remove_member, ROLE_ADMIN, .needs = NODE_LOADING,
     .parameters = {"force"}},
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
