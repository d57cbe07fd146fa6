/* What the rest of the node sees of a feed, and asks of it. */
#include "shipper/kafka/internal.h"

void feed_save(const struct feed *feed, struct buffer *annex)
{
    struct standing standing = feed->standing;
    uint64_t position = feed_least_position(feed);
    standing.rewind_to = position < standing.last_ship_time ? position + 1 : 0;
    standing.owes_reconcile = standing.owes_reconcile || audit_is_reconcile(feed->audit);
    standing.is_ordered = standing.is_ordered || audit_is_ordered(feed->audit);
    topics_save(&feed->topics, &standing.topics);
    annex_put_standing(&standing, annex);
    buffer_free(&standing.topics);
}

bool feed_begin_saving(struct feed *feed)
{
    feed->saving_ship_time = feed->standing.last_ship_time;
    return feed->saving_ship_time != feed->durable_ship_time;
}

void feed_end_saving(struct feed *feed)
{
    feed->durable_ship_time = MAX(feed->durable_ship_time, feed->saving_ship_time);
}

uint64_t feed_last_ship_time(const struct feed *feed)
{
    return feed->durable_ship_time;
}

uint64_t feed_log_need(const struct feed *feed)
{
    uint64_t start = MAX(digestlog_start(feed->keyspace->log), 1);
    uint64_t passed = feed->pass.cursor != NULL ? feed->pass.through : NO_TIME;
    return MIN(feed->position >= start ? feed->position : passed,
               feed->share.others >= start ? feed->share.others : NO_TIME);
}

/* That of the partitions which this node publishes, or with none, of all. */
static uint64_t own_position(const struct feed *feed)
{
    return feed->position != NO_TIME ? feed->position : feed->share.others;
}

bool feed_has_shipped(const struct feed *feed, uint64_t stamp)
{
    return MIN(own_position(feed), feed->share.given_up_position) >= stamp;
}

bool feed_is_paused(const struct feed *feed)
{
    return feed->standing.paused;
}

void feed_set_paused(struct feed *feed, bool paused)
{
    feed->standing.paused = paused;
}

static void hurry(struct feed *feed)
{
    feed->retry_at = 0;
    feed->topics.next_survey_at = 0;
    feed_wake(feed);
}

void feed_steer(struct feed *feed, enum steering order, uint64_t time)
{
    struct standing *standing = &feed->standing;
    if (order == STEER_PAUSE || order == STEER_RESUME) {
        standing->paused = order == STEER_PAUSE;
    } else if (order == STEER_REWIND) {
        feed_rewind(feed, MAX(time, 1) - 1);
    } else {
        standing->owes_reconcile = true;
        standing->is_ordered = true;
        feed->next_audit_at = 0;
    }

    if (standing->paused) {
        struct error error;
        error_set(&error, ERROR_BUSY, PAUSED_PROBLEM, standing->name);
        audit_fail_verifications(feed, &error);
    }
    hurry(feed);
}

void feed_verify(struct feed *feed,
                 void (*done)(void *context, const struct verify_report *report,
                              const struct error *error),
                 void *context)
{
    if (feed->standing.paused) {
        struct error error;
        error_set(&error, ERROR_BUSY, PAUSED_PROBLEM, feed->standing.name);
        done(context, NULL, &error);
        return;
    }
    LIST_PUSH(feed->verifications.list, (struct verification){done, context, false});
    hurry(feed);
}

static enum stream_state state_of(const struct feed *feed)
{
    if (feed->standing.paused) {
        return STREAM_PAUSED;
    }
    if (feed->problem.code != ERROR_NONE) {
        return feed->problem.code == ERROR_UNREACHABLE ? STREAM_DOWN : STREAM_STALLED;
    }
    if (partitions_are_none(feed->share.served)) {
        bool has_lease = feed_steady(feed) < feed->keyspace->shipper->duty.lease_until;
        return has_lease ? STREAM_SHIPPING : STREAM_CONNECTING;
    }
    if (!feed->topics.has_answered || !fence_stands(feed)) {
        return STREAM_CONNECTING;
    }
    if (pass_is_scanning(&feed->pass)) {
        return STREAM_SCANNING;
    }
    bool reconciles = audit_is_reconcile(feed->audit) || feed->standing.is_ordered;
    return reconciles ? STREAM_RECONCILING : STREAM_SHIPPING;
}

static const char *problem_of(const struct feed *feed)
{
    if (feed->problem.code != ERROR_NONE) {
        return feed->problem.message;
    }
    if (feed->stuck.digests.count > 0) {
        return feed->stuck.problem;
    }
    return feed->audit_problem[0] != '\0' ? feed->audit_problem : NULL;
}

void feed_get_stats(const struct feed *feed, struct stream_stats *stats)
{
    *stats = feed->stats;
    stats->state = state_of(feed);
    stats->problem = problem_of(feed);
    stats->last_ship_time = feed->durable_ship_time;
    stats->oversized = feed->stuck.digests.count;
    keyspace_measure_lag(feed->keyspace, own_position(feed), feed->started_wall, stats);
}
