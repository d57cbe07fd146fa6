/* The round of calls to the registry. */
#include "cluster/internal.h"
#include "store/rules.h"

#define POLL_PERIOD (200 * MILLISECOND)
#define HURRIED_POLL_PERIOD (10 * MILLISECOND)
#define RENEWALS_PER_LEASE 10

/* A node stops serving this share of its lease early, for clocks that run at different rates. */
#define LEASE_MARGIN_SHARE 5

/* Notes why this node is not serving, and logs it if that is news. NULL: it is. */
static void set_problem(struct cluster *cluster, const struct error *problem)
{
    struct error *known = &cluster->problem;
    if (problem == NULL) {
        if (known->code != ERROR_NONE) {
            cluster_log(cluster, LOG_INFO, "this node is a member, and has its lease");
        }
        known->code = ERROR_NONE;
        return;
    }

    /* The words of a failure to connect vary from try to try. */
    bool is_news = problem->code != known->code || (problem->code != ERROR_UNREACHABLE &&
                                                    strcmp(problem->message, known->message) != 0);
    if (is_news) {
        cluster_log(cluster, problem->code == ERROR_BUSY ? LOG_INFO : LOG_WARNING, "%s",
                    problem->message);
    }
    *known = *problem;
}

void visit_soon(struct cluster *cluster)
{
    if (cluster->phase == VISIT_RESTING && cluster->timer != NULL) {
        cluster->env->timer_start(cluster->timer, 0);
    }
}

/* A rebuilt map has its members under no lease, and etcd no report to hold them to. */
static bool is_witness_needed(const struct cluster *cluster)
{
    bool is_needed = cluster->found.id == 0;
    for (size_t i = 0; i < cluster->found.members.count; i++) {
        const struct member *member = &cluster->found.members.items[i];
        is_needed = is_needed || (member->lease == 0 && !partitions_are_none(member->in_sync));
    }
    return is_needed && cluster->witness.map_id != 0;
}

/* Until it has joined, a node leaves the report of its last start as it is: that shows whether it
 * has lost data, and how far it may have stamped. One that seeks a map has no such report, or one
 * from a snapshot, with an origin that its data may have folded away since. */
static void add_report(struct cluster *cluster)
{
    struct report report = {.lease = cluster->lease, .is_seeking = cluster->found.id == 0};
    if (cluster->lease == 0 || (!cluster->is_joined && !report.is_seeking)) {
        return;
    }

    serving_report(cluster, &report);
    if (!cluster->was_joined) {
        report.progress.list.count = 0;
    }
    if (is_witness_needed(cluster)) {
        witness_encode(&cluster->witness, &report.witness);
    }
    if (report.is_seeking && cluster->map.id != 0) {
        map_encode(&cluster->map, &report.offer);
    }

    /* Only a master can be stamping by its last ceiling meanwhile. */
    uint64_t ahead = serving_stamp_ahead(cluster);
    if (partitions_are_none(cluster->mastered)) {
        cluster->stamp_ceiling = MIN(cluster->stamp_ceiling, ahead);
    }
    report.stamp_ceiling = MAX(ahead, cluster->stamp_ceiling);
    cluster->called_ceiling = report.stamp_ceiling;
    report_encode(&report, &cluster->call.report);
    report_free(&report);
}

static void answered(void *context)
{
    struct cluster *cluster = context;
    cluster->phase = VISIT_ANSWERED;
    cluster->env->timer_start(cluster->timer, 0);
}

static bool must_renew(const struct cluster *cluster)
{
    uint64_t period = cluster->config->cluster.lease_ns / RENEWALS_PER_LEASE;
    return !cluster_has_lease(cluster) || cluster->reported_version != cluster->map.version ||
           cluster_steady(cluster) - cluster->renewed_at >= period ||
           serving_last_stamp(cluster) + period > cluster->stamp_ceiling;
}

/* The call may have a new map already. */
static void call_registry(struct cluster *cluster)
{
    struct registry_call *call = &cluster->call;
    call->done = answered;
    call->context = cluster;
    call->held_lease = cluster->lease;
    yielding_update(cluster);
    call->renews = !cluster->is_yielding && must_renew(cluster);
    if (call->renews) {
        add_report(cluster);
    }

    cluster->phase = VISIT_CALLING;
    cluster->called_at = cluster_steady(cluster);
    cluster->registry->call(cluster->registry, call);
}

static void take_lease(struct cluster *cluster)
{
    const struct registry_call *call = &cluster->call;
    uint64_t length = cluster->config->cluster.lease_ns;
    if (call->renews && call->lease != cluster->lease) {
        cluster->lease = call->lease;
        cluster->leased_at = cluster_steady(cluster);
    }
    if (roll_find(&cluster->roll, cluster->config->node_name)->lease != cluster->lease) {
        cluster->lease = 0;
    }

    const struct member *self = cluster_self_in(cluster, &cluster->found);
    if (cluster->lease == 0 || self == NULL || self->lease != cluster->lease) {
        cluster->is_joined = false;
        cluster->lease_until = 0;
    } else if (call->renews && call->has_reported && cluster->is_joined) {
        cluster->renewed_at = cluster->called_at;
        cluster->reported_version = cluster->map.version;
        cluster->lease_until =
            cluster->called_at +
            (RULE_HOLDS(RULE_LEASE) ? length - length / LEASE_MARGIN_SHARE : DAY);
        cluster->stamp_ceiling = cluster->called_ceiling;
    }
}

static bool read_answer(struct cluster *cluster, struct error *problem)
{
    const struct registry_call *call = &cluster->call;
    struct map *found = &cluster->found;
    struct roll roll = {0};
    *problem = call->error;
    if (problem->code != ERROR_NONE || !roll_read(&roll, call, problem)) {
        roll_free(&roll);
        cluster->is_seeking = false;
        return false;
    }
    if (!cluster->is_seeking || roll_revision(&roll) < roll_revision(&cluster->roll)) {
        cluster->seeks_since = roll_revision(&roll);
    }
    roll_free(&cluster->roll);
    cluster->roll = roll;

    map_free(found);
    cluster->found_revision = call->map_revision;
    bool ok = call->map.size == 0 || map_decode(found, buffer_slice(&call->map), problem) ||
              problem->code == ERROR_DAMAGED || error_wrap(problem, "the map in etcd");
    cluster->has_outdated_map = found->id != 0 && joining_is_outdated(cluster, found);
    if (cluster->has_outdated_map) {
        map_free(found);
    }
    cluster->is_seeking = found->id == 0;
    take_lease(cluster);
    return ok;
}

void visit_note_saved(struct cluster *cluster)
{
    cluster->phase = VISIT_SAVED;
    cluster->env->timer_start(cluster->timer, 0);
}

static void take_map(struct cluster *cluster)
{
    serving_note_changes(cluster, &cluster->found);
    map_copy(&cluster->map, &cluster->found);
}

static bool is_in_found_map(const struct cluster *cluster)
{
    const struct member *self = cluster_self_in(cluster, &cluster->found);
    return cluster->lease != 0 && self != NULL && self->lease == cluster->lease;
}

/* Returns whether there is a map to ask for. */
static bool propose(struct cluster *cluster, struct map *next)
{
    struct error problem = {0};
    map_copy(next, &cluster->found);
    if (cluster->is_joined) {
        set_problem(cluster, NULL);
        requests_serve(cluster, next);
        leading_propose(cluster, next);
        return map_advance(next, &cluster->found);
    }

    requests_serve(cluster, NULL);
    if (cluster->lease == 0) {
        error_set(&problem, ERROR_BUSY,
                  "it waits for a lease on the name %s, which its last start or another node has",
                  cluster->config->node_name);
    } else if (cluster->found.id == 0 ? joining_make_map(cluster, next, &problem)
                                      : joining_enter(cluster, next, &problem)) {
        return map_advance(next, &cluster->found);
    }
    set_problem(cluster, &problem);
    return false;
}

/* Clients wait while partitions are handed over. */
static bool is_hurried(const struct cluster *cluster)
{
    const struct member *self = cluster_self_in(cluster, &cluster->map);
    return cluster->is_joined &&
           (!partitions_are_none(cluster->frozen) || !partitions_are_none(self->succeeding) ||
            cluster->reported_version != cluster->map.version || cluster->lease_until == 0);
}

static void rest(struct cluster *cluster, uint64_t time)
{
    cluster->phase = VISIT_RESTING;
    cluster->env->timer_start(cluster->timer, time);
}

/* A member that has died keeps its lease for a while. Only a new report shows that it lives. */
static void count_round(struct cluster *cluster)
{
    bool is_whole = true;
    for (size_t i = 0; i < cluster->map.members.count; i++) {
        const struct member *member = &cluster->map.members.items[i];
        if (roll_is_up(&cluster->roll, member) &&
            roll_find(&cluster->roll, member->name)->revision <= cluster->round_revision) {
            is_whole = false;
        }
    }

    uint64_t revision = roll_revision(&cluster->roll);
    bool has_gone_back = revision < cluster->round_revision;
    if (is_whole || has_gone_back) {
        cluster->all_heard_since = has_gone_back ? 0 : cluster->round_began_at;
        cluster->round_revision = revision;
        cluster->round_began_at = cluster->called_at;
    }
}

static void act(struct cluster *cluster)
{
    cluster->is_joined = is_in_found_map(cluster);
    cluster->was_joined = cluster->was_joined || cluster->is_joined;
    serving_update(cluster);
    if (cluster->is_joined) {
        count_round(cluster);
        keeping_witness(cluster);
        requests_end_excuses(cluster);
    }

    struct map next = {0};
    if (propose(cluster, &next)) {
        map_encode(&next, &cluster->call.new_map);
    } else if (cluster->has_outdated_map && cluster->lease != 0) {
        /* A node that cannot tell must not act on it, even if this one goes down. */
        cluster_log(cluster, LOG_WARNING, "etcd has gone back in time, so its map is void");
        buffer_put_slice(&cluster->call.new_map, slice_of_text(MAP_VOID));
    }
    map_free(&next);

    bool has_proposal = cluster->call.new_map.size > 0;
    cluster->call.base_revision = cluster->found_revision;
    rest(cluster, has_proposal ? 0 : is_hurried(cluster) ? HURRIED_POLL_PERIOD : POLL_PERIOD);
}

static void take_answer(struct cluster *cluster)
{
    struct error problem;
    bool is_read = read_answer(cluster, &problem);
    registry_call_clear(&cluster->call);

    if (!is_read) {
        set_problem(cluster, &problem);
        serving_update(cluster);
        requests_serve(cluster, NULL);
        rest(cluster, POLL_PERIOD);
    } else if (is_in_found_map(cluster) && cluster->found.version != cluster->map.version) {
        cluster->phase = VISIT_SAVING;
        keeping_save_map(cluster);
    } else {
        act(cluster);
    }
}

void visit_go_on(void *context)
{
    struct cluster *cluster = context;
    if (cluster->phase == VISIT_RESTING) {
        call_registry(cluster);
    } else if (cluster->phase == VISIT_ANSWERED) {
        take_answer(cluster);
    } else if (cluster->phase == VISIT_SAVED) {
        take_map(cluster);
        act(cluster);
    }
}
