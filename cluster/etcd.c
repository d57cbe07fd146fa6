#include "cluster/etcd.h"

#include "base/worker_pool.h"
#include "cluster/etcd_gateway.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define MAP_KEY "map"
#define NODES "nodes/"
#define REPORTS "reports/"

#define CALLS_PER_LEASE 3
#define CLOSING_TIME SECOND
#define HISTORY_KEPT (5 * MINUTE)

struct etcd {
    struct registry registry; /* first, so that one can be cast to the other */
    struct env *env;
    struct mailbox *ended;
    struct worker_pool *thread;
    struct job job;
    char name[NAME_SIZE];
    struct buffer prefix;
    uint64_t lease_ns;

    /* The thread's, during a call. */
    struct gateway *gateway;
    struct registry_call *call;
    uint64_t deadline; /* steady time */
    struct error error;
    uint64_t lease;
    bool has_name; /* the node's key has been under that lease */
    uint64_t report_number;
    uint64_t noted_revision; /* for the next compaction */
    uint64_t noted_at;
};

/* ---- The parts of a request ---- */

static json_t *key_of(const struct etcd *etcd, const char *folder, const char *name)
{
    struct buffer key = {0};
    buffer_printf(&key, "%s%s%s", (const char *)etcd->prefix.data, folder, name);
    json_t *string = gateway_bytes(buffer_slice(&key));
    buffer_free(&key);
    return string;
}

static json_t *is_equal(json_t *key, const char *target, const char *field, uint64_t number)
{
    return json_pack("{s:o,s:s,s:s,s:o}", "key", key, "target", target, "result", "EQUAL", field,
                     gateway_number(number));
}

static json_t *has_lease(const struct etcd *etcd, uint64_t lease)
{
    return is_equal(key_of(etcd, NODES, etcd->name), "LEASE", "lease", lease);
}

static json_t *put(json_t *key, json_t *value, uint64_t lease)
{
    return json_pack("{s:{s:o,s:o,s:o}}", "request_put", "key", key, "value", value, "lease",
                     gateway_number(lease));
}

/* These sort as bytes the way they do as numbers. */
static json_t *sortable(uint64_t number)
{
    char digits[sizeof "0123456789abcdef"];
    (void)snprintf(digits, sizeof digits, "%016" PRIx64, number);
    return gateway_bytes(slice_of_text(digits));
}

static json_t *post(struct etcd *etcd, const char *path, json_t *request)
{
    return gateway_post(etcd->gateway, path, request, etcd->deadline, &etcd->error);
}

/* Returns whether there was an answer. */
static bool transact(struct etcd *etcd, json_t *conditions, json_t *changes, bool *is_done)
{
    json_t *reply =
        post(etcd, "kv/txn", json_pack("{s:o,s:o}", "compare", conditions, "success", changes));
    *is_done = json_is_true(json_object_get(reply, "succeeded"));
    json_decref(reply);
    return reply != NULL;
}

/* ---- The steps of a call ---- */

/* Others may have seen that the name was gone, so it never comes back under the same lease. */
static void forget_lease(struct etcd *etcd)
{
    etcd->lease = 0;
    etcd->has_name = false;
}

static bool keep_alive(struct etcd *etcd)
{
    json_t *reply =
        post(etcd, "lease/keepalive", json_pack("{s:o}", "ID", gateway_number(etcd->lease)));
    if (reply != NULL && gateway_read_number(json_object_get(reply, "result"), "TTL") == 0) {
        forget_lease(etcd);
    }
    json_decref(reply);
    return reply != NULL;
}

static bool grant(struct etcd *etcd)
{
    uint64_t seconds = (etcd->lease_ns + SECOND - 1) / SECOND;
    json_t *reply = post(etcd, "lease/grant", json_pack("{s:o}", "TTL", gateway_number(seconds)));
    etcd->lease = gateway_read_number(reply, "ID");
    json_decref(reply);
    return reply != NULL &&
           (etcd->lease != 0 ||
            error_set(&etcd->error, ERROR_DAMAGED, "a URL of `etcd` answers, but grants no lease"));
}

static bool claim_name(struct etcd *etcd)
{
    json_t *is_free = is_equal(key_of(etcd, NODES, etcd->name), "CREATE", "create_revision", 0);
    json_t *claim = put(key_of(etcd, NODES, etcd->name), sortable(0), etcd->lease);
    return transact(etcd, json_pack("[o]", is_free), json_pack("[o]", claim), &etcd->has_name);
}

static bool renew(struct etcd *etcd)
{
    return (etcd->lease == 0 || keep_alive(etcd)) && (etcd->lease != 0 || grant(etcd)) &&
           (etcd->has_name || claim_name(etcd));
}

/* A report that got no answer may arrive after the next, and must not lower its ceiling again. */
static bool report(struct etcd *etcd, struct slice bytes, uint64_t lease, bool *is_done)
{
    uint64_t number = ++etcd->report_number;
    json_t *is_newest =
        json_pack("{s:o,s:s,s:s,s:o}", "key", key_of(etcd, NODES, etcd->name), "target", "VALUE",
                  "result", "LESS", "value", sortable(number + 1));
    json_t *changes =
        json_pack("[o,o]", put(key_of(etcd, NODES, etcd->name), sortable(number), lease),
                  put(key_of(etcd, REPORTS, etcd->name), gateway_bytes(bytes), 0));
    return transact(etcd, json_pack("[o,o]", has_lease(etcd, lease), is_newest), changes, is_done);
}

static bool replace_map(struct etcd *etcd, const struct registry_call *call)
{
    json_t *conditions =
        json_pack("[o,o]", has_lease(etcd, call->held_lease),
                  is_equal(key_of(etcd, "", MAP_KEY), "MOD", "mod_revision", call->base_revision));
    json_t *changes = json_pack(
        "[o]", put(key_of(etcd, "", MAP_KEY), gateway_bytes(buffer_slice(&call->new_map)), 0));
    if (call->forgotten[0] != '\0') {
        json_array_append_new(changes, json_pack("{s:{s:o}}", "request_delete_range", "key",
                                                 key_of(etcd, REPORTS, call->forgotten)));
    }
    bool is_done = false;
    return transact(etcd, conditions, changes, &is_done);
}

/* NULL for a key that is not a node's in that folder. */
static struct registry_entry *entry_of(struct registry_call *call, const char *key,
                                       const char *folder)
{
    if (strncmp(key, folder, strlen(folder)) != 0) {
        return NULL;
    }
    const char *name = key + strlen(folder);
    if (strlen(name) >= NAME_SIZE) {
        return NULL;
    }

    for (size_t i = 0; i < call->entries.count; i++) {
        if (strcmp(call->entries.items[i].name, name) == 0) {
            return &call->entries.items[i];
        }
    }
    struct registry_entry entry = {0};
    memcpy(entry.name, name, strlen(name) + 1);
    LIST_PUSH(call->entries, entry);
    return &call->entries.items[call->entries.count - 1];
}

static bool take_value(struct registry_call *call, const char *key, const json_t *pair)
{
    if (strcmp(key, MAP_KEY) == 0) {
        call->map_revision = gateway_read_number(pair, "mod_revision");
        return gateway_read_bytes(pair, "value", &call->map);
    }

    struct registry_entry *entry = entry_of(call, key, NODES);
    if (entry != NULL) {
        entry->lease = gateway_read_number(pair, "lease");
        return true;
    }
    entry = entry_of(call, key, REPORTS);
    if (entry == NULL) {
        return true;
    }
    entry->revision = gateway_read_number(pair, "mod_revision");
    return gateway_read_bytes(pair, "value", &entry->report);
}

static bool take_pair(struct etcd *etcd, const json_t *pair)
{
    struct buffer key = {0};
    bool ok = gateway_read_bytes(pair, "key", &key) && key.size >= etcd->prefix.size;
    buffer_put_u8(&key, 0);
    ok = ok && take_value(etcd->call, (const char *)key.data + etcd->prefix.size, pair);
    buffer_free(&key);
    return ok;
}

/* A range is linearizable unless it asks not to be. */
static bool read_all(struct etcd *etcd, uint64_t *revision)
{
    struct buffer end = {0};
    buffer_printf(&end, "%.*s%c", (int)etcd->prefix.size - 1, (const char *)etcd->prefix.data,
                  '/' + 1);
    json_t *reply = post(etcd, "kv/range",
                         json_pack("{s:o,s:o}", "key", key_of(etcd, "", ""), "range_end",
                                   gateway_bytes(buffer_slice(&end))));
    buffer_free(&end);
    if (reply == NULL) {
        return false;
    }

    const json_t *pairs = json_object_get(reply, "kvs");
    *revision = gateway_read_number(json_object_get(reply, "header"), "revision");
    bool ok = *revision != 0;
    for (size_t i = 0; ok && i < json_array_size(pairs); i++) {
        ok = take_pair(etcd, json_array_get(pairs, i));
    }
    json_decref(reply);
    return ok || error_set(&etcd->error, ERROR_DAMAGED,
                           "a URL of `etcd` answers, but not as etcd 3.4 or later does");
}

/* This also finds a claim that took effect with no answer. */
static void check_name(struct etcd *etcd)
{
    const struct registry_call *call = etcd->call;
    bool has_name = false;
    for (size_t i = 0; etcd->lease != 0 && i < call->entries.count; i++) {
        const struct registry_entry *entry = &call->entries.items[i];
        has_name =
            has_name || (entry->lease == etcd->lease && strcmp(entry->name, etcd->name) == 0);
    }

    if (etcd->has_name && !has_name) {
        forget_lease(etcd);
    }
    etcd->has_name = has_name;
}

static void compact_if_due(struct etcd *etcd, uint64_t revision)
{
    uint64_t now = etcd->env->steady_ns(etcd->env);
    bool has_note = etcd->noted_revision != 0 && etcd->noted_revision <= revision;
    if (has_note && now - etcd->noted_at < HISTORY_KEPT) {
        return;
    }

    if (has_note) {
        json_t *reply = post(etcd, "kv/compaction",
                             json_pack("{s:o}", "revision", gateway_number(etcd->noted_revision)));
        if (reply == NULL && strstr(etcd->error.message, "has been compacted") == NULL) {
            log_warning(etcd->env->log,
                        "cluster: cannot compact etcd's history; if this lasts, run etcd with "
                        "--auto-compaction-retention: %s",
                        etcd->error.message);
        }
        json_decref(reply);
    }
    etcd->noted_revision = revision;
    etcd->noted_at = now;
}

static void visit(void *context)
{
    struct etcd *etcd = context;
    struct registry_call *call = etcd->call;
    bool may_write = call->held_lease != 0;
    uint64_t revision = 0;
    bool ok = (!call->renews || renew(etcd)) &&
              (!may_write || call->report.size == 0 ||
               report(etcd, buffer_slice(&call->report), call->held_lease, &call->has_reported)) &&
              (!may_write || call->new_map.size == 0 || replace_map(etcd, call)) &&
              read_all(etcd, &revision);
    if (!ok) {
        call->error = etcd->error;
        return;
    }

    check_name(etcd);
    call->lease = call->renews && etcd->has_name ? etcd->lease : 0;
    compact_if_due(etcd, revision);
}

/* ---- The registry ---- */

static void end_call(void *context, struct job *job)
{
    (void)job;
    struct etcd *etcd = context;
    etcd->call->done(etcd->call->context);
}

static void begin_call(struct registry *registry, struct registry_call *call)
{
    struct etcd *etcd = (struct etcd *)registry;
    etcd->call = call;
    etcd->deadline = etcd->env->steady_ns(etcd->env) + etcd->lease_ns / CALLS_PER_LEASE;
    etcd->job = (struct job){.work = visit, .context = etcd};
    worker_pool_submit(etcd->thread, &etcd->job);
}

static void give_up_lease(struct etcd *etcd, struct slice last_report)
{
    bool is_done = false;
    etcd->deadline = etcd->env->steady_ns(etcd->env) + CLOSING_TIME;
    if (last_report.size == 0 || report(etcd, last_report, etcd->lease, &is_done)) {
        json_decref(
            post(etcd, "lease/revoke", json_pack("{s:o}", "ID", gateway_number(etcd->lease))));
    }
}

static void close_etcd(struct registry *registry, struct slice last_report)
{
    struct etcd *etcd = (struct etcd *)registry;
    if (etcd->thread != NULL) {
        gateway_interrupt(etcd->gateway, true);
        worker_pool_free(etcd->thread);
        gateway_interrupt(etcd->gateway, false);
    }
    if (etcd->lease != 0) {
        give_up_lease(etcd, last_report);
    }

    mailbox_free(etcd->ended);
    gateway_free(etcd->gateway);
    buffer_free(&etcd->prefix);
    free(etcd);
}

struct registry *etcd_open(struct system *system, const struct config *config, struct error *error)
{
    struct etcd *etcd = memory_new(1, sizeof *etcd);
    etcd->registry = (struct registry){.call = begin_call, .close = close_etcd};
    etcd->env = system_env(system);
    etcd->lease_ns = config->cluster.lease_ns;
    memcpy(etcd->name, config->node_name, NAME_SIZE);
    buffer_printf(&etcd->prefix, "%s%s/", config->cluster.etcd_prefix, config->site);

    etcd->gateway = gateway_new(etcd->env, &config->cluster, error);
    if (etcd->gateway != NULL) {
        etcd->ended = mailbox_new(system_event_base(system), end_call, etcd, error);
    }
    if (etcd->ended != NULL) {
        etcd->thread = worker_pool_new("etcd", 1, etcd->ended, error);
    }
    if (etcd->thread == NULL) {
        close_etcd(&etcd->registry, (struct slice){0});
        return NULL;
    }
    return &etcd->registry;
}
