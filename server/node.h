/* One node: the stores of its namespaces, its shipper, and the servers in front of them. All of it
 * runs on the loop. */
#pragma once

#include "base/system.h"
#include "base/tls.h"
#include "config/changes.h"
#include "shipper/shipper.h"

struct cluster;
struct monitor;
struct node;
struct resp_server;

/* Runs a node on the system's loop until SIGTERM or SIGINT, and frees it. Fails if it cannot start,
 * or if its last commit is lost. A reload changes `config`. curl_global_init must have been
 * called. */
bool node_run(struct system *system, struct config *config, struct error *error);

/* A reload replaces its destinations and users, so keep neither a pointer to one nor its index
 * while the loop turns. */
const struct config *node_config(const struct node *node);
struct system *node_system(const struct node *node);
struct env *node_env(const struct node *node);

enum node_state {
    NODE_OPENING,  /* the cold start: it listens, but has no store yet */
    NODE_LOADING,  /* it asks destinations, is refilled, or joins: all but records is served */
    NODE_READY,    /* clients are served */
    NODE_STOPPING, /* pending callbacks run for the last time, and must begin nothing new */
};

/* It is cheap, and only ever moves down the list. */
enum node_state node_state(const struct node *node);

/* "opening", "loading", "ready" or "stopping". */
const char *node_state_name(enum node_state state);

static inline bool node_is_ready(const struct node *node)
{
    return node_state(node) == NODE_READY;
}

/* Says what a node that is not ready is doing, as ERROR_BUSY. Returns false. */
bool node_explain_wait(const struct node *node, struct error *error);

/* For /readyz: whether it is ready, and in a cluster has its lease now. Fails with ERROR_BUSY. */
bool node_check_serving(const struct node *node, struct error *error);

/* Namespaces are numbered as in the configuration. Fails with ERROR_NOT_FOUND. */
bool node_find_namespace(const struct node *node, struct slice name, size_t *index,
                         struct error *error);

/* NULL while the node opens, and once the closing of that store has begun. */
struct store *node_store(const struct node *node, size_t index);

/* While the node opens, only shipper_on_progress may be called. NULL once its closing has begun. */
struct shipper *node_shipper(const struct node *node);

/* NULL for a lone node, and while the node opens or stops. */
struct cluster *node_cluster(const struct node *node);

/* The disk that holds a namespace, and its folder there. */
struct disk *node_disk(const struct node *node, size_t index);
struct path node_folder(const struct node *node, size_t index);

const struct resp_server *node_resp_server(const struct node *node);

/* NULL while the node opens or stops. */
const struct monitor *node_monitor(const struct node *node);

/* Unix ns. */
uint64_t node_started_at(const struct node *node);

/* For a connection that is accepted now; SSL_new takes a reference. NULL without TLS, which stays
 * so until the node stops. */
SSL_CTX *node_tls(const struct node *node);

/* One of `changes` and `error` is NULL. */
typedef void (*reload_done_fn)(void *context, const struct changes *changes,
                               const struct error *error);

/* Reads the configuration file again, and takes what can change while the node runs. A file with a
 * mistake changes nothing, and gives ERROR_INVALID. `done` may be NULL; otherwise it is called
 * exactly once, perhaps before this returns. The node must be loading or ready. */
void node_reload(struct node *node, reload_done_fn done, void *context);

/* Since this start. */
struct reload_stats {
    uint64_t done;
    uint64_t failed;
    bool last_failed;
};

struct reload_stats node_reloads(const struct node *node);
