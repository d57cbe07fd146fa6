/* CLUSTER, from which clients learn where each slot is. In Redis a node is either a master or a
 * replica, and here each is both. So every node is shown as a master with no replicas. */
#include "cluster/cluster.h"
#include "server/resp/call.h"
#include "server/resp/handlers.h"
#include "server/resp/script/scripts.h"

#include <assert.h>
#include <inttypes.h>

/* Slots in a row that have one master. Zeroed, it is before the first. */
struct run {
    unsigned first;
    unsigned end;
};

static bool next_run(const struct member *member, struct run *run)
{
    unsigned partition = run->end / SLOTS_PER_PARTITION;
    while (partition < PARTITION_COUNT && !partitions_have(&member->mastered, partition)) {
        partition++;
    }
    run->first = partition * SLOTS_PER_PARTITION;

    while (partition < PARTITION_COUNT && partitions_have(&member->mastered, partition)) {
        partition++;
    }
    run->end = partition * SLOTS_PER_PARTITION;
    return run->first < run->end;
}

static size_t count_runs(const struct member *member)
{
    size_t count = 0;
    for (struct run run = {0}; next_run(member, &run);) {
        count++;
    }
    return count;
}

/* Clients expect 40 hexadecimal digits, which is the form of a script's name. */
static struct script_name id_of(const struct call *call, const struct member *member)
{
    struct site_name name = map_wire_name(node_config(call->node)->site, member);
    return script_name_of(slice_of_text(name.text));
}

static bool check_enabled(struct call *call)
{
    return config_is_clustered(node_config(call->node)) ||
           call_error(call, "ERR This instance has cluster support disabled");
}

static bool get_view(struct call *call, struct cluster_view *view)
{
    if (!check_enabled(call)) {
        return false;
    }
    if (call->cluster == NULL) {
        node_explain_wait(call->node, &call->access.error);
        call_error(call, "LOADING %s", call->access.error.message);
        return false;
    }
    *view = cluster_view(call->cluster);
    return true;
}

/* A client that is refused asks another node, where a stale map would keep it here. */
static bool get_current_view(struct call *call, struct cluster_view *view)
{
    return get_view(call, view) && (view->has_lease || routing_refuse_without_lease(call));
}

static void reply_run(struct call *call, const struct member *master, struct run run)
{
    struct reply *reply = call->reply;
    reply_array(reply, 3);
    reply_integer(reply, run.first);
    reply_integer(reply, run.end - 1);

    reply_array(reply, 4);
    reply_text(reply, master->resp.host);
    reply_integer(reply, master->resp.port);
    reply_text(reply, id_of(call, master).text);
    reply_map(reply, 0);
}

void run_cluster_slots(struct call *call)
{
    struct cluster_view view;
    if (!get_current_view(call, &view)) {
        return;
    }

    size_t count = 0;
    for (size_t i = 0; i < view.map->members.count; i++) {
        count += count_runs(&view.map->members.items[i]);
    }

    reply_array(call->reply, count);
    for (struct run run = {0}; run.end < SLOT_COUNT;) {
        const struct member *master = map_master(view.map, run.end / SLOTS_PER_PARTITION);
        assert(master != NULL);
        next_run(master, &run);
        reply_run(call, master, run);
    }
}

static void reply_shard_node(struct call *call, const struct member *member, bool is_up)
{
    struct reply *reply = call->reply;
    reply_map(reply, 7);
    reply_text(reply, "id");
    reply_text(reply, id_of(call, member).text);
    reply_text(reply, node_tls(call->node) == NULL ? "port" : "tls-port");
    reply_integer(reply, member->resp.port);
    reply_text(reply, "ip");
    reply_text(reply, member->resp.host);
    reply_text(reply, "endpoint");
    reply_text(reply, member->resp.host);
    reply_text(reply, "role");
    reply_text(reply, "master");
    reply_text(reply, "replication-offset");
    reply_integer(reply, 0);
    reply_text(reply, "health");
    reply_text(reply, is_up ? "online" : "fail");
}

void run_cluster_shards(struct call *call)
{
    struct cluster_view view;
    if (!get_current_view(call, &view)) {
        return;
    }

    struct reply *reply = call->reply;
    reply_array(reply, view.map->members.count);
    for (size_t i = 0; i < view.map->members.count; i++) {
        const struct member *member = &view.map->members.items[i];
        reply_map(reply, 2);
        reply_text(reply, "slots");
        reply_array(reply, 2 * count_runs(member));
        for (struct run run = {0}; next_run(member, &run);) {
            reply_integer(reply, run.first);
            reply_integer(reply, run.end - 1);
        }

        reply_text(reply, "nodes");
        reply_array(reply, 1);
        reply_shard_node(call, member, roll_is_up(view.roll, member));
    }
}

void run_cluster_nodes(struct call *call)
{
    struct cluster_view view;
    if (!get_current_view(call, &view)) {
        return;
    }

    struct buffer *text = &call->scratch;
    text->size = 0;
    for (size_t i = 0; i < view.map->members.count; i++) {
        const struct member *member = &view.map->members.items[i];
        bool is_up = roll_is_up(view.roll, member);
        buffer_printf(text, "%s %s:%u@0 %smaster%s - 0 0 %" PRIu64 " %s", id_of(call, member).text,
                      member->resp.host, member->resp.port, member == view.self ? "myself," : "",
                      is_up ? "" : ",fail", view.map->layout_version,
                      is_up ? "connected" : "disconnected");
        for (struct run run = {0}; next_run(member, &run);) {
            buffer_printf(text, " %u-%u", run.first, run.end - 1);
        }
        buffer_put_u8(text, '\n');
    }
    reply_verbatim(call->reply, buffer_slice(text));
}

/* The state is this node's: with its lease, it serves its slots whatever others are down. */
void run_cluster_info(struct call *call)
{
    struct cluster_view view;
    if (!get_view(call, &view)) {
        return;
    }

    unsigned assigned = 0;
    unsigned served = 0;
    size_t masters = 0;
    for (size_t i = 0; i < view.map->members.count; i++) {
        const struct member *member = &view.map->members.items[i];
        unsigned slots = partitions_count(member->mastered) * SLOTS_PER_PARTITION;
        assigned += slots;
        served += view.has_lease && roll_is_up(view.roll, member) ? slots : 0;
        masters += slots > 0;
    }

    struct buffer *text = &call->scratch;
    text->size = 0;
    buffer_printf(text, "cluster_state:%s\r\n", view.has_lease ? "ok" : "fail");
    buffer_printf(text, "cluster_slots_assigned:%u\r\ncluster_slots_ok:%u\r\n", assigned, served);
    buffer_printf(text, "cluster_slots_pfail:0\r\ncluster_slots_fail:%u\r\n", assigned - served);
    buffer_printf(text, "cluster_known_nodes:%zu\r\n", view.map->members.count);
    buffer_printf(text, "cluster_size:%zu\r\n", masters);
    buffer_printf(text, "cluster_current_epoch:%" PRIu64 "\r\n", view.map->layout_version);
    buffer_printf(text, "cluster_my_epoch:%" PRIu64 "\r\n", view.map->layout_version);
    reply_verbatim(call->reply, buffer_slice(text));
}

void run_cluster_keyslot(struct call *call)
{
    if (check_enabled(call)) {
        reply_integer(call->reply, key_slot(call->arguments[2]));
    }
}

void run_cluster_myid(struct call *call)
{
    if (check_enabled(call)) {
        const char *name = node_config(call->node)->wire_name;
        reply_text(call->reply, script_name_of(slice_of_text(name)).text);
    }
}

/* READONLY, READWRITE and ASKING. Only masters answer, and a slot moves whole, so they change
 * nothing. */
void run_cluster_mode(struct call *call)
{
    if (check_enabled(call)) {
        reply_ok(call->reply);
    }
}
