#include "server/metrics/monitor.h"

#include "server/metrics/periodic.h"
#include "server/metrics/trends.h"

#include <stdlib.h>

/* A reload may change `log.period`, so it is read again at least this often. */
#define PERIOD_CHECK_NS SECOND

struct monitor {
    const struct node *node;
    const struct http_server *http;
    struct env *env;
    struct trends *trends;
    struct timer *trends_timer;
    struct timer *log_timer;
    uint64_t logged_at; /* steady time */
};

static void record_trends(void *context)
{
    struct monitor *monitor = context;
    struct env *env = monitor->env;

    struct sample *sample = sample_take(monitor->node, monitor->http);
    trends_record(monitor->trends, sample, env->steady_ns(env));
    sample_free(sample);
    env->timer_start(monitor->trends_timer, TRENDS_STEP_NS);
}

static void log_if_due(void *context)
{
    struct monitor *monitor = context;
    struct env *env = monitor->env;
    uint64_t period = node_config(monitor->node)->log_period_ns;
    uint64_t now = env->steady_ns(env);

    if (period != 0 && now - monitor->logged_at >= period) {
        struct sample *sample = sample_take(monitor->node, monitor->http);
        periodic_log(env->log, sample);
        sample_free(sample);
        monitor->logged_at = now;
    }

    uint64_t left = period == 0 ? PERIOD_CHECK_NS : period - (now - monitor->logged_at);
    env->timer_start(monitor->log_timer, MIN(left, PERIOD_CHECK_NS));
}

struct monitor *monitor_new(const struct node *node, const struct http_server *http)
{
    struct env *env = node_env(node);
    struct monitor *monitor = memory_new(1, sizeof *monitor);
    *monitor = (struct monitor){
        .node = node,
        .http = http,
        .env = env,
        .trends = trends_new(),
        .trends_timer = env->timer_new(env, record_trends, monitor),
        .log_timer = env->timer_new(env, log_if_due, monitor),
        .logged_at = env->steady_ns(env),
    };

    env->timer_start(monitor->trends_timer, 0);
    env->timer_start(monitor->log_timer, 0);
    return monitor;
}

void monitor_free(struct monitor *monitor)
{
    if (monitor == NULL) {
        return;
    }
    monitor->env->timer_free(monitor->trends_timer);
    monitor->env->timer_free(monitor->log_timer);
    trends_free(monitor->trends);
    free(monitor);
}

const struct trends *monitor_trends(const struct monitor *monitor)
{
    return monitor->trends;
}
