#include "server/http/routes.h"

#include "server/metrics/report.h"

#define PROMETHEUS_TYPE "text/plain; version=0.0.4; charset=utf-8"

void route_health(struct http_request *request)
{
    const char *state = node_state_name(node_state(request->node));
    http_reply_json(request, json_pack("{s:s}", "state", state));
}

void route_metrics(struct http_request *request)
{
    struct sample *sample = sample_take(request->node, request->server);
    struct buffer text = {0};

    report_prometheus(sample, &text);
    http_reply_bytes(request, STATUS_OK, PROMETHEUS_TYPE, buffer_slice(&text));
    buffer_free(&text);
    sample_free(sample);
}

void route_status(struct http_request *request)
{
    struct sample *sample = sample_take(request->node, request->server);
    http_reply_json(request, report_status(sample));
    sample_free(sample);
}
