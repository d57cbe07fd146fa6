/* The life of a feed, and what it does when. */
#include "base/format.h"
#include "shipper/kafka/internal.h"

#include <stdio.h>
#include <stdlib.h>

#define BACKOFF_FIRST (100 * MILLISECOND)
#define BACKOFF_MAX (3 * SECOND)

/* While partitions move, one heir after the other may shut a node's link out. */
#define QUIET_FAILURES 3

/* librdkafka retries by itself, and says nothing for minutes. */
#define DELIVERY_PATIENCE (10 * SECOND)

struct feed *feed_new(struct keyspace *keyspace, struct destination *destination,
                      const struct standing *before)
{
    struct feed *feed = memory_new(1, sizeof *feed);
    struct standing *standing = &feed->standing;
    feed->keyspace = keyspace;
    feed->destination = destination;
    *standing = standing_for(destination->config, before);
    if (before == NULL) {
        standing->reconciled_at = keyspace->env->wall_ns(keyspace->env);
    }

    /* Topics that it does not remember are audited if they turn out to hold anything. */
    bool is_new = before == NULL || standing_is_wider(standing, before);
    bool goes_on = topics_load(feed, is_new ? (struct slice){0} : buffer_slice(&before->topics));
    uint64_t clock = store_history(keyspace->store).durable_clock;
    standing->last_ship_time = goes_on ? MIN(standing->last_ship_time, clock) : 0;
    standing->owes_reconcile = standing->owes_reconcile || standing->withholds;

    feed->durable_ship_time = standing->last_ship_time;
    feed->position = standing->rewind_to == 0
                         ? standing->last_ship_time
                         : MIN(standing->rewind_to - 1, standing->last_ship_time);
    share_init(feed);
    return feed;
}

const char *feed_name(const struct feed *feed)
{
    return feed->standing.name;
}

void feed_wake_at(struct feed *feed, uint64_t due)
{
    if (feed->timer != NULL && (feed->timer_due == 0 || due < feed->timer_due)) {
        uint64_t now = feed_steady(feed);
        feed->timer_due = due;
        feed->keyspace->env->timer_start(feed->timer, due - MIN(due, now));
    }
}

void feed_wake(struct feed *feed)
{
    feed_wake_at(feed, 1);
}

void feed_disturb(struct feed *feed)
{
    feed->must_begin_again = true;
    feed->share.drafted_at = 0;
    feed_wake(feed);
}

void feed_note_progress(struct feed *feed)
{
    const struct shipper *shipper = feed->keyspace->shipper;
    feed->standing.last_ship_time = MAX(feed->standing.last_ship_time, feed_least_position(feed));
    if (shipper->progress != NULL) {
        shipper->progress(shipper->progress_context);
    }
}

void feed_rewind(struct feed *feed, uint64_t time)
{
    feed->position = feed->position == NO_TIME ? NO_TIME : MIN(feed->position, time);
    share_rewind(&feed->share, time);
    for (struct parcel *parcel = feed->parcels; parcel != NULL; parcel = parcel->next) {
        parcel->position = 0;
    }
    feed_disturb(feed);
}

/* Whether the log has that outage already, from the feed of another namespace. */
static bool is_down_for_another(const struct feed *feed)
{
    const struct shipper *shipper = feed->keyspace->shipper;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct feed *other = keyspace_feed_to(&shipper->keyspaces[i], feed_name(feed));
        if (other != NULL && other != feed && other->problem.code == ERROR_UNREACHABLE) {
            return true;
        }
    }
    return false;
}

/* An outage ends when the last namespace gets an answer, be it a refusal. */
static void log_answer(const struct feed *feed)
{
    if (feed->problem.code == ERROR_UNREACHABLE && !is_down_for_another(feed)) {
        log_info(feed->keyspace->env->log, LINK_UP_LINE, feed_name(feed));
    }
}

static void log_trouble(const struct feed *feed, const struct error *problem)
{
    if (problem->code != ERROR_UNREACHABLE) {
        log_answer(feed);
        feed_log(feed, LOG_WARNING, "stalled: %s", problem->message);
    } else if (!is_down_for_another(feed)) {
        log_warning(feed->keyspace->env->log, LINK_DOWN_LINE, feed_name(feed), problem->message);
    }
}

/* One line when it goes down, and one if the kind of trouble changes; not one for each try. */
void feed_complain(struct feed *feed, const struct error *problem)
{
    if (feed->problem.code != problem->code) {
        log_trouble(feed, problem);
    }
    feed->problem = *problem;
    feed->stats.errors++;
    audit_fail_verifications(feed, problem);
}

void feed_recover(struct feed *feed)
{
    log_answer(feed);
    if (feed->problem.code != ERROR_NONE && feed->problem.code != ERROR_UNREACHABLE) {
        feed_log(feed, LOG_INFO, "the stall is over");
    }
    feed->problem.code = ERROR_NONE;
    feed->failures = 0;
}

static void open_link(struct feed *feed)
{
    struct keyspace *keyspace = feed->keyspace;
    struct kafka_driver *driver = keyspace->shipper->kafka;
    char name[2 * NAME_SIZE];
    (void)snprintf(name, sizeof name, "%s/%s", feed->standing.name, keyspace->config->name);

    struct kafka_link_options options = {feed_config(feed), name, feed->topics.batch_size_max,
                                         feed_is_shared(feed) ? keyspace->own->name : NULL};
    feed->link = driver->open(driver, &options);
    topics_open(feed);
    feed->must_begin_again = true;
}

void feed_close_link(struct feed *feed)
{
    if (feed->link == NULL) {
        return;
    }
    audit_abandon(feed);
    while (feed->parcels != NULL) {
        struct parcel *parcel = feed->parcels;
        feed->parcels = parcel->next;
        parcel_abandon(parcel);
    }
    feed->last_parcel = NULL;
    feed->parcel_count = 0;
    feed->bytes_sent = 0;

    pass_end(&feed->pass);
    topics_close(&feed->topics);
    fence_close(&feed->fence);
    feed->link->close(feed->link);
    feed->link = NULL;
}

void feed_drop_link(struct feed *feed)
{
    feed_close_link(feed);
    uint64_t rest = MIN(BACKOFF_FIRST << MIN(feed->failures, 16), BACKOFF_MAX);
    feed->failures++;
    feed->retry_at = feed_steady(feed) + rest;
    feed_wake(feed);
}

/* In a cluster a link also ends when another node shuts it out, which is no trouble. */
void feed_fail(struct feed *feed, const struct error *problem)
{
    if (feed_is_shared(feed) && problem->code == ERROR_INVALID && feed->failures < QUIET_FAILURES) {
        feed_log(feed, LOG_INFO, "it connects anew: %s", problem->message);
    } else {
        feed_complain(feed, problem);
    }
    feed_drop_link(feed);
}

/* What is on its way stays so, but no longer moves the position. */
static void begin_again(struct feed *feed)
{
    if (audit_is_reconcile(feed->audit)) {
        audit_abandon(feed);
    }

    feed->last_parcel = NULL;
    for (struct parcel **place = &feed->parcels; *place != NULL;) {
        struct parcel *parcel = *place;
        parcel->position = 0;
        parcel->retried_count = 0;
        if (parcel->state < PARCEL_SENT) {
            *place = NULL;
            feed->parcel_count--;
            parcel_abandon(parcel);
        } else {
            feed->last_parcel = parcel;
            place = &parcel->next;
        }
    }
    pass_begin(feed);
}

static void watch_delivery(struct feed *feed)
{
    const struct parcel *oldest = feed->parcels;
    if (feed->problem.code == ERROR_NONE && oldest != NULL && oldest->state == PARCEL_SENT &&
        feed_steady(feed) - oldest->sent_at > DELIVERY_PATIENCE) {
        struct error problem;
        error_set(&problem, ERROR_BUSY,
                  "Kafka at %s has not acknowledged messages for %s; see whether enough replicas "
                  "are in sync",
                  feed_config(feed)->brokers, format_duration(DELIVERY_PATIENCE).text);
        feed_complain(feed, &problem);
    }
}

/* What is on the wire gets its chance, so that resuming repeats nothing. */
static void rest_while_paused(struct feed *feed)
{
    if (feed->parcels == NULL || feed->parcels->state != PARCEL_SENT ||
        feed->problem.code != ERROR_NONE) {
        feed_close_link(feed);
    }
}

static void step(void *context)
{
    struct feed *feed = context;
    feed->timer_due = 0;
    if (feed->must_begin_again && (feed->topics.has_answered || feed->parcels != NULL)) {
        begin_again(feed);
    }
    delivery_retire(feed);
    watch_delivery(feed);
    if (feed->standing.paused) {
        rest_while_paused(feed);
        return;
    }

    if (partitions_are_none(feed->share.served)) {
        feed->problem.code = ERROR_NONE;
        audit_answer_for_none(feed);
        return;
    }

    if (feed->link == NULL && feed_steady(feed) < feed->retry_at) {
        feed_wake_at(feed, feed->retry_at);
        return;
    }
    if (feed->link == NULL) {
        open_link(feed);
    }
    if (feed->topics.has_answered) {
        fence_raise_if_due(feed);
    }
    if (feed->topics.has_answered && !feed->must_begin_again && fence_stands(feed)) {
        audit_advance(feed);
        parcel_advance(feed);
    }
    topics_survey_if_due(feed);
}

void feed_start(struct feed *feed)
{
    struct env *env = feed->keyspace->env;
    feed->timer = env->timer_new(env, step, feed);
    feed->started_wall = env->wall_ns(env);
    feed_wake(feed);
}

void feed_free(struct feed *feed)
{
    struct error error;
    error_set(&error, ERROR_BUSY, "the node is stopping, or reloading its destinations");
    feed_close_link(feed);
    audit_fail_verifications(feed, &error);
    if (feed->timer != NULL) {
        feed->keyspace->env->timer_free(feed->timer);
    }

    topics_free(&feed->topics);
    share_free(&feed->share);
    fence_free(&feed->fence);
    key_filter_free(&feed->standing.filter);
    free(feed->stuck.digests.items);
    free(feed->verifications.list.items);
    free(feed);
}
