/* Reads the topic, and counts how it differs from the store or has the differences repaired. */
#include "shipper/kafka/internal.h"
#include "shipper/kafka/repair.h"

#include <stdio.h>
#include <stdlib.h>

#define LOOKS_MAX 8192

/* Reconciles that begin by themselves come ever further apart, since another writer to the topic
 * would cause one after the other. */
#define REST_FIRST SECOND
#define REST_MAX HOUR

struct audit {
    struct kafka_reading reading;
    struct feed *feed; /* NULL: abandoned while it reads */
    enum {
        AUDIT_VERIFY,
        AUDIT_RECONCILE,
        AUDIT_ORDERED
    } purpose;
    enum {
        AUDIT_READING,
        AUDIT_JUDGING,
        AUDIT_WALKING,
        AUDIT_ENDING
    } phase;
    struct tally tally;
    uint64_t cursor;

    struct verify_report report;
    uint64_t repaired;
    uint64_t withheld;
};

bool audit_is_reconcile(const struct audit *audit)
{
    return audit != NULL && audit->purpose != AUDIT_VERIFY;
}

bool audit_is_ordered(const struct audit *audit)
{
    return audit != NULL && audit->purpose == AUDIT_ORDERED;
}

static void audit_free(struct audit *audit)
{
    tally_free(&audit->tally);
    buffer_free(&audit->reading.bytes);
    free(audit->reading.sightings.items);
    free(audit);
}

void audit_abandon(struct feed *feed)
{
    struct audit *audit = feed->audit;
    if (audit == NULL) {
        return;
    }
    feed->standing.owes_reconcile |= audit_is_reconcile(audit);
    feed->standing.is_ordered |= audit_is_ordered(audit);
    for (struct parcel *parcel = feed->parcels; parcel != NULL; parcel = parcel->next) {
        parcel->ends_audit = false;
    }

    feed->audit = NULL;
    audit->feed = NULL;
    if (audit->phase != AUDIT_READING) {
        audit_free(audit);
    }
}

void audit_fail_verifications(struct feed *feed, const struct error *error)
{
    if (!audit_is_reconcile(feed->audit)) {
        audit_abandon(feed);
    }

    /* Whatever Kafka has against it, the fault is not in the operator's request. */
    struct error failure = *error;
    failure.code = error->code == ERROR_BUSY ? ERROR_BUSY : ERROR_UNREACHABLE;
    verify_answer(&feed->verifications, NULL, &failure);
}

void audit_answer_for_none(struct feed *feed)
{
    const struct duty *duty = &feed->keyspace->shipper->duty;
    if (feed_steady(feed) >= duty->lease_until) {
        struct error error;
        error_set(&error, ERROR_BUSY, "this node has no lease");
        verify_answer(&feed->verifications, NULL, &error);
    } else if (partitions_are_none(duty->mastered)) {
        for (size_t i = 0; i < feed->verifications.list.count; i++) {
            feed->verifications.list.items[i].is_served = true;
        }
        feed->standing.is_ordered = false;
        verify_answer(&feed->verifications, &(struct verify_report){0}, NULL);
    }
}

static void rest(struct feed *feed)
{
    feed->audit_rest_ns = MIN(MAX(2 * feed->audit_rest_ns, REST_FIRST), REST_MAX);
    feed->next_audit_at = feed_steady(feed) + feed->audit_rest_ns;
}

/* ---- Reading ---- */

/* A topic whose name only looks like one of ours counts for the messages that are. */
static bool is_ours(const struct feed *feed, const char *topic, struct slice key, bool has_version)
{
    const struct kafka_config *config = feed_config(feed);
    struct slice set = key_set(key);
    if (key.size > KEY_SIZE_MAX || !feed_covers(feed, key_group_of(key))) {
        return false;
    }
    return !kafka_has_topic_for_each_set(config) ||
           (strcmp(topic, kafka_topic_of(config, feed->keyspace->config->name, set).text) == 0 &&
            (has_version || topics_find(&feed->topics, topic) != NO_TOPIC));
}

static void take_sightings(struct audit *audit)
{
    const struct kafka_reading *reading = &audit->reading;
    for (size_t i = 0; i < reading->sightings.count; i++) {
        const struct kafka_sighting *seen = &reading->sightings.items[i];
        const char *topic = (const char *)reading->bytes.data + seen->topic_offset;
        struct slice key = kafka_slice(&reading->bytes, seen->key);
        if (is_ours(audit->feed, topic, key, seen->version.stamp != 0) &&
            tally_add(&audit->tally, key, seen->partition,
                      (struct last_message){seen->version, seen->is_write}) &&
            audit_is_reconcile(audit)) {
            /* So that it has been surveyed by the time of the repair. */
            topics_of_set(audit->feed, key_set(key));
        }
    }
}

static void read_on(struct audit *audit, bool begins)
{
    audit->phase = AUDIT_READING;
    audit->reading.begins = begins;
    audit->feed->link->read(audit->feed->link, &audit->reading);
}

static void fail(struct feed *feed, struct error error)
{
    if (!audit_is_reconcile(feed->audit)) {
        audit_fail_verifications(feed, &error);
        return;
    }

    error_wrap(&error, "a reconcile has failed, and is tried again");
    if (strcmp(feed->audit_problem, error.message) != 0) {
        feed_log(feed, LOG_WARNING, "%s", error.message);
    }
    memcpy(feed->audit_problem, error.message, sizeof feed->audit_problem);
    audit_abandon(feed);
    rest(feed);
}

static void was_read(void *context)
{
    struct audit *audit = context;
    struct feed *feed = audit->feed;
    audit->phase = AUDIT_JUDGING;
    audit->cursor = 0;
    if (feed == NULL) {
        audit_free(audit);
        return;
    }

    feed_wake(feed);
    if (audit->reading.request.error.code != ERROR_NONE) {
        fail(feed, audit->reading.request.error);
        return;
    }
    take_sightings(audit);
    if (!audit->reading.is_finished) {
        read_on(audit, false);
    }
}

/* ---- Comparing; with no parcel it only counts ---- */

static void judge_next(struct audit *audit, struct parcel *parcel)
{
    struct difference difference;
    if (!tally_next(&audit->tally, &audit->cursor, &difference)) {
        audit->phase = AUDIT_WALKING;
        audit->cursor = 0;
        return;
    }

    audit->report.only_here += difference.kind == DIFFERENCE_ONLY_HERE ? 1 : 0;
    audit->report.only_there += difference.kind == DIFFERENCE_ONLY_THERE ? 1 : 0;
    audit->report.different += difference.kind == DIFFERENCE_VERSION ? 1 : 0;
    if (parcel != NULL && difference.kind != DIFFERENCE_NONE) {
        enum repair_outcome outcome =
            repair_difference(parcel, &difference, audit->purpose == AUDIT_ORDERED);
        audit->repaired += outcome == REPAIR_PUBLISHED ? 1 : 0;
        audit->withheld += outcome == REPAIR_WITHHELD ? 1 : 0;
    }
}

static void walk_on(struct audit *audit, struct parcel *parcel)
{
    struct store_item item;
    enum store_result result = store_next_item(audit->tally.store, &audit->cursor, &item);
    if (result == STORE_FAILED && tally_next_range(&audit->tally)) {
        read_on(audit, true);
    } else if (result == STORE_FAILED) {
        audit->phase = AUDIT_ENDING;
    }
    if (result != STORE_OK || !record_is_live(item.kind) ||
        !digest_range_contains(audit->tally.range, item.digest) ||
        !feed_covers(audit->feed, item.group)) {
        return;
    }

    audit->report.compared++;
    if (!tally_mentions(&audit->tally, &item)) {
        audit->report.only_here++;
        if (parcel != NULL) {
            parcel_pick(parcel, &item, 0);
            audit->repaired++;
        }
    }
}

static bool is_comparing(const struct audit *audit)
{
    return audit->phase == AUDIT_JUDGING || audit->phase == AUDIT_WALKING;
}

static void compare(struct audit *audit, struct parcel *parcel)
{
    for (int looks = 0; looks < LOOKS_MAX && is_comparing(audit); looks++) {
        if (parcel != NULL && parcel_is_full(parcel)) {
            return;
        }
        (audit->phase == AUDIT_JUDGING ? judge_next : walk_on)(audit, parcel);
    }
}

bool audit_fill(struct parcel *parcel)
{
    struct audit *audit = parcel->feed->audit;
    if (!audit_is_reconcile(audit) || !is_comparing(audit)) {
        return false;
    }
    compare(audit, parcel);
    parcel->ends_audit = audit->phase == AUDIT_ENDING;
    return is_comparing(audit);
}

/* ---- Beginning and ending ---- */

void audit_finish(struct feed *feed)
{
    struct audit *audit = feed->audit;
    struct env *env = feed->keyspace->env;
    feed->stats.reconciles++;
    feed->stats.withheld = audit->withheld;
    feed->standing.withholds = audit->withheld > 0;
    feed->standing.reconciled_at = env->wall_ns(env);
    feed_log(feed, audit->repaired > 0 || audit_is_ordered(audit) ? LOG_INFO : LOG_DEBUG,
             "a reconcile has published %" PRIu64 " differences", audit->repaired);

    feed->audit_problem[0] = '\0';
    if (audit->withheld > 0) {
        (void)snprintf(feed->audit_problem, sizeof feed->audit_problem,
                       "for %" PRIu64 " keys the topic has what this node never had, or has lost; "
                       "`tombship ship reconcile %s` makes the topic equal to this node",
                       audit->withheld, feed->standing.name);
        feed_log(feed, LOG_WARNING, "%s", feed->audit_problem);
    }

    feed->audit = NULL;
    audit_free(audit);
    if (!feed->standing.is_ordered) {
        rest(feed);
    }
}

/* A node that is being refilled would take back what it is about to get. */
static bool owes_reconcile(const struct feed *feed)
{
    const struct standing *standing = &feed->standing;
    struct env *env = feed->keyspace->env;
    uint64_t now = env->wall_ns(env);
    uint64_t apart = MAX(now, standing->reconciled_at) - MIN(now, standing->reconciled_at);
    return (standing->owes_reconcile || apart >= feed->destination->config->reconcile_period_ns) &&
           feed_steady(feed) >= feed->next_audit_at && !pass_is_scanning(&feed->pass) &&
           shipper_is_ready(feed->keyspace->shipper);
}

static void begin(struct feed *feed, bool verifies)
{
    struct keyspace *keyspace = feed->keyspace;
    struct audit *audit = memory_new(1, sizeof *audit);
    audit->feed = feed;
    feed->audit = audit;
    tally_init(&audit->tally, keyspace->store, keyspace->env->random(keyspace->env));
    for (size_t i = 0; i < feed->verifications.list.count; i++) {
        feed->verifications.list.items[i].is_served = verifies;
    }
    if (!verifies) {
        bool was_quiet = feed_steady(feed) > feed->next_audit_at + 2 * feed->audit_rest_ns;
        bool is_periodic = !feed->standing.owes_reconcile;
        feed->audit_rest_ns = was_quiet || is_periodic ? 0 : feed->audit_rest_ns;
        audit->purpose = feed->standing.is_ordered ? AUDIT_ORDERED : AUDIT_RECONCILE;
        feed->standing.owes_reconcile = false;
        feed->standing.is_ordered = false;
    }

    struct kafka_reading *reading = &audit->reading;
    reading->request.job = (struct job){.done = was_read, .context = audit};
    reading->is_pattern = kafka_has_topic_for_each_set(feed_config(feed));
    kafka_topic_ends(feed_config(feed), keyspace->config->name, &reading->prefix, &reading->suffix);
    read_on(audit, true);
}

/* An operator's reconcile comes before a verification, which would otherwise overtake it. */
void audit_advance(struct feed *feed)
{
    struct audit *audit = feed->audit;
    if (audit == NULL) {
        bool reconciles = owes_reconcile(feed);
        bool verifies =
            feed->verifications.list.count > 0 && !(reconciles && feed->standing.is_ordered);
        if (reconciles || verifies) {
            begin(feed, verifies);
        }
    } else if (audit->purpose == AUDIT_VERIFY && is_comparing(audit)) {
        compare(audit, NULL);
        feed_wake(feed);
    } else if (audit->purpose == AUDIT_VERIFY && audit->phase == AUDIT_ENDING) {
        struct verify_report report = audit->report;
        audit_abandon(feed);
        verify_answer(&feed->verifications, &report, NULL);
        feed_wake(feed);
    }
}
