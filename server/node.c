#include "server/node.h"

#include "base/memory.h"
#include "base/memory_disk.h"
#include "cluster/cluster.h"
#include "cluster/etcd.h"
#include "server/data_folder.h"
#include "server/http/http_server.h"
#include "server/listen.h"
#include "server/metrics/monitor.h"
#include "server/reload.h"
#include "server/resp/resp_server.h"
#include "server/startup.h"
#include "shipper/http/transport.h"
#include "shipper/kafka/rdkafka/driver.h"

#include <event2/event.h>
#include <signal.h>
#include <stdlib.h>

#define READINESS_PERIOD_NS (20 * MILLISECOND)

static const int watched_signals[] = {SIGTERM, SIGINT, SIGHUP};

struct node {
    struct system *system;
    struct env *env;
    struct config *config;
    uint64_t started_at;
    enum node_state state; /* never NODE_READY, which is the shipper's to say */
    struct error failure;  /* the first */

    struct event *signals[COUNT_OF(watched_signals)];
    struct folder_lock *lock;
    struct kafka_driver *kafka;
    struct shipper *shipper;
    struct cluster *cluster;
    bool is_joining; /* until it first has a lease */
    struct disk *disks[NAMESPACES_MAX];
    struct store *stores[NAMESPACES_MAX];
    struct resp_server *resp;
    struct http_server *http;
    struct startup *startup;
    struct timer *readiness_timer;
    SSL_CTX *tls;
    struct monitor *monitor;
    struct reloader *reloader; /* NULL while the node opens or stops */
    bool owes_reload;          /* SIGHUP came while it opened */
};

/* ---- What the servers see ---- */

const struct config *node_config(const struct node *node)
{
    return node->config;
}

struct system *node_system(const struct node *node)
{
    return node->system;
}

struct env *node_env(const struct node *node)
{
    return node->env;
}

enum node_state node_state(const struct node *node)
{
    if (node->state == NODE_LOADING && !node->is_joining && shipper_is_ready(node->shipper)) {
        return NODE_READY;
    }
    return node->state;
}

const char *node_state_name(enum node_state state)
{
    static const char *const names[] = {
        [NODE_OPENING] = "opening",
        [NODE_LOADING] = "loading",
        [NODE_READY] = "ready",
        [NODE_STOPPING] = "stopping",
    };
    return names[state];
}

bool node_explain_wait(const struct node *node, struct error *error)
{
    if (node->state == NODE_STOPPING) {
        return error_set(error, ERROR_BUSY, "the node is stopping");
    }

    if (node->state == NODE_OPENING) {
        startup_explain(node->startup, error);
    } else if (node->is_joining) {
        const char *problem = cluster_view(node->cluster).problem;
        error_set(error, ERROR_BUSY, "%s", problem != NULL ? problem : "it is joining its cluster");
    } else {
        error_set(error, ERROR_BUSY, "it is asking its destinations, or being refilled by one");
    }
    return error_wrap(error, "the node is not ready yet");
}

bool node_check_serving(const struct node *node, struct error *error)
{
    if (!node_is_ready(node)) {
        return node_explain_wait(node, error);
    }
    return node->cluster == NULL || cluster_view(node->cluster).has_lease ||
           error_set(error, ERROR_BUSY, "the node has no lease: %s",
                     cluster_view(node->cluster).problem);
}

bool node_find_namespace(const struct node *node, struct slice name, size_t *index,
                         struct error *error)
{
    for (size_t i = 0; i < node->config->namespace_count; i++) {
        if (slice_equal(name, slice_of_text(node->config->namespaces[i].name))) {
            *index = i;
            return true;
        }
    }
    return error_set(error, ERROR_NOT_FOUND,
                     "this node has no namespace \"%s\"; its status lists those that it has",
                     slice_printable(name).text);
}

struct store *node_store(const struct node *node, size_t index)
{
    return node->state == NODE_OPENING ? NULL : node->stores[index];
}

struct shipper *node_shipper(const struct node *node)
{
    return node->shipper;
}

struct cluster *node_cluster(const struct node *node)
{
    return node->state == NODE_LOADING ? node->cluster : NULL;
}

struct disk *node_disk(const struct node *node, size_t index)
{
    return node->disks[index];
}

struct path node_folder(const struct node *node, size_t index)
{
    return data_folder_of_namespace(node->config, node->config->namespaces[index].name);
}

const struct resp_server *node_resp_server(const struct node *node)
{
    return node->resp;
}

const struct monitor *node_monitor(const struct node *node)
{
    return node->monitor;
}

uint64_t node_started_at(const struct node *node)
{
    return node->started_at;
}

SSL_CTX *node_tls(const struct node *node)
{
    return node->tls;
}

/* ---- Reloading ---- */

void node_reload(struct node *node, reload_done_fn done, void *context)
{
    reloader_ask(node->reloader, done, context);
}

struct reload_stats node_reloads(const struct node *node)
{
    return node->reloader == NULL ? (struct reload_stats){0} : reloader_stats(node->reloader);
}

/* ---- Starting ---- */

static void log_when_ready(void *context)
{
    struct node *node = context;
    node->is_joining = node->is_joining && !cluster_view(node->cluster).has_lease;
    if (node_is_ready(node)) {
        log_info(node->env->log, "ready for clients");
    } else {
        node->env->timer_start(node->readiness_timer, READINESS_PERIOD_NS);
    }
}

static void finish_opening(void *context, const struct error *error)
{
    struct node *node = context;
    if (error != NULL) {
        node->failure = *error;
        system_stop(node->system);
        return;
    }

    shipper_start(node->shipper);
    if (node->cluster != NULL) {
        node->is_joining = true;
        cluster_start(node->cluster);
    }
    node->state = NODE_LOADING;
    node->readiness_timer = node->env->timer_new(node->env, log_when_ready, node);
    log_when_ready(node);

    node->monitor = monitor_new(node, node->http);
    node->reloader = reloader_new(
        &(struct reloader_options){node->system, node->config, node->shipper, &node->tls});
    if (node->owes_reload) {
        node_reload(node, NULL, NULL);
    }
}

static void obey_signal(evutil_socket_t number, short events, void *context)
{
    (void)events;
    struct node *node = context;
    if (number != SIGHUP) {
        log_info(node->env->log, "stopping on %s", number == SIGINT ? "SIGINT" : "SIGTERM");
        system_stop(node->system);
    } else if (node->reloader != NULL) {
        node_reload(node, NULL, NULL);
    } else {
        node->owes_reload = true;
    }
}

static bool watch_signals(struct node *node, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(watched_signals); i++) {
        node->signals[i] =
            evsignal_new(system_event_base(node->system), watched_signals[i], obey_signal, node);
        if (node->signals[i] == NULL || event_add(node->signals[i], NULL) != 0) {
            return error_set(error, ERROR_IO, "cannot watch for signals");
        }
    }
    return true;
}

static struct transport *dial(void *context, const struct destination_config *destination,
                              const char *url, struct error *error)
{
    struct node *node = context;
    return http_transport_new(node->system, destination, url, &node->config->tls, error);
}

static void make_shipper(struct node *node)
{
    node->kafka = rdkafka_driver_new(node->system);
    node->shipper = shipper_new(&(struct shipper_options){
        .env = node->env,
        .disk = system_disk(node->system),
        .config = node->config,
        .dialer = {dial, node},
        .kafka = node->kafka,
    });
}

static bool open_cluster(struct node *node, struct error *error)
{
    struct cluster_options options = {
        .env = node->env,
        .disk = system_disk(node->system),
        .config = node->config,
        .shipper = node->shipper,
        .registry = etcd_open(node->system, node->config, error),
    };
    node->cluster = options.registry == NULL ? NULL : cluster_open(&options, error);
    return node->cluster != NULL;
}

static bool listen_to_clients(struct node *node, struct error *error)
{
    node->resp = resp_server_new(node, error);
    if (node->resp == NULL) {
        return false;
    }
    node->http = http_server_new(node, error);
    if (node->http == NULL) {
        return false;
    }

    const struct config *config = node->config;
    log_info(
        node->env->log, "tombship %s, node %s of the site %s: RESP on %s, HTTP on %s, data in %s",
        TOMBSHIP_VERSION, config->node_name, config->site, address_text(&config->resp_address).text,
        address_text(&config->http_address).text, config->data_dir);
    return true;
}

static void open_stores(struct node *node)
{
    for (size_t i = 0; i < node->config->namespace_count; i++) {
        bool in_memory = node->config->namespaces[i].storage == STORAGE_MEMORY;
        node->disks[i] = in_memory ? memory_disk_new() : system_disk(node->system);
    }

    node->startup = startup_begin(&(struct startup_options){
        .env = node->env,
        .config = node->config,
        .shipper = node->shipper,
        .disks = node->disks,
        .stores = node->stores,
        .done = finish_opening,
        .context = node,
    });
}

static bool start(struct node *node, struct error *error)
{
    const struct tls_config *tls = &node->config->tls;
    reload_take_log_settings(node->env->log, node->config);
    if (!watch_signals(node, error) ||
        (tls->cert.text != NULL && !reload_take_certificates(&node->tls, tls, error))) {
        return false;
    }
    node->lock = data_folder_claim(node->system, node->config, error);
    if (node->lock == NULL) {
        return false;
    }
    make_shipper(node);
    if ((config_is_clustered(node->config) && !open_cluster(node, error)) ||
        !listen_to_clients(node, error)) {
        return false;
    }

    open_stores(node);
    return true;
}

/* ---- Stopping ---- */

static void close_stores(struct node *node)
{
    for (size_t i = 0; i < node->config->namespace_count; i++) {
        struct store *store = node->stores[i];
        node->stores[i] = NULL;

        if (store != NULL && !store_close(store) && node->failure.code == ERROR_NONE) {
            error_set(&node->failure, ERROR_IO,
                      "the last writes to the namespace \"%s\" did not reach the disk; the log "
                      "says why",
                      node->config->namespaces[i].name);
        }
    }
}

/* Each step ends what calls into the later ones. The node may have started only in part. */
static void stop(struct node *node)
{
    node->state = NODE_STOPPING;
    startup_free(node->startup);
    monitor_free(node->monitor);
    node->monitor = NULL;
    reloader_free(node->reloader);
    node->reloader = NULL;
    if (node->readiness_timer != NULL) {
        node->env->timer_free(node->readiness_timer);
    }

    if (node->resp != NULL) {
        resp_server_stop(node->resp);
    }
    if (node->http != NULL) {
        http_server_stop(node->http);
    }

    if (node->cluster != NULL) {
        cluster_close(node->cluster);
        node->cluster = NULL;
    }

    struct shipper *shipper = node->shipper;
    node->shipper = NULL;
    if (shipper != NULL) {
        shipper_close(shipper);
    }
    close_stores(node);
    rdkafka_driver_free(node->kafka);
}

static void release(struct node *node)
{
    resp_server_free(node->resp);
    http_server_free(node->http);
    SSL_CTX_free(node->tls);

    for (size_t i = 0; i < node->config->namespace_count; i++) {
        if (node->disks[i] != NULL && node->config->namespaces[i].storage == STORAGE_MEMORY) {
            memory_disk_free(node->disks[i]);
        }
    }
    if (node->lock != NULL) {
        system_unlock_folder(node->lock);
    }
    for (size_t i = 0; i < COUNT_OF(watched_signals) && node->signals[i] != NULL; i++) {
        event_free(node->signals[i]);
    }
    free(node);
}

bool node_run(struct system *system, struct config *config, struct error *error)
{
    struct node *node = memory_new(1, sizeof *node);
    node->system = system;
    node->env = system_env(system);
    node->config = config;
    node->started_at = node->env->wall_ns(node->env);

    if (start(node, error)) {
        system_run(system);
    } else {
        node->failure = *error;
    }

    stop(node);
    *error = node->failure;
    release(node);
    return error->code == ERROR_NONE;
}
