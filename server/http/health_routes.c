#include "server/http/routes.h"

#include "server/metrics/monitor.h"
#include "server/metrics/report.h"
#include "server/metrics/trends.h"
#include "server/page/page.h"

#define PROMETHEUS_TYPE "text/plain; version=0.0.4; charset=utf-8"

void route_health(struct http_request *request)
{
    const char *state = node_state_name(node_state(request->node));
    http_reply_json(request, json_pack("{s:s}", "state", state));
}

void route_readiness(struct http_request *request)
{
    struct error error;
    if (node_check_serving(request->node, &error)) {
        route_health(request);
    } else {
        http_reply_error(request, &error);
    }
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

void route_trends(struct http_request *request)
{
    struct env *env = node_env(request->node);
    const struct trends *trends = monitor_trends(node_monitor(request->node));
    http_reply_json(request, trends_to_json(trends, request->namespace_index, env->steady_ns(env)));
}

void route_page(struct http_request *request)
{
    const char *name = request->name[0] == '\0' ? PAGE_INDEX : request->name;
    struct slice content;
    const char *content_type = NULL;

    if (!page_find(name, &content, &content_type)) {
        struct error error;
        error_set(&error, ERROR_NOT_FOUND, "the status page has no file \"%s\"", name);
        http_reply_error(request, &error);
        return;
    }

    http_add_header(request, "Content-Security-Policy", PAGE_POLICY);
    http_reply_bytes(request, STATUS_OK, content_type, content);
}
