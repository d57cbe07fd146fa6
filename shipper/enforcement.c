#include "shipper/enforcement.h"

#include "shipper/internal.h"

#include <stdlib.h>

/* Marks outlive a restart, and reach a member that was away. `is_back` does neither. */
static bool has_heard(const struct shipper *shipper, const struct decree *decree, bool is_obeyed)
{
    uint64_t later = decree->given_at + shipper->config->max_clock_skew_ns;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        const struct marks *marks = store_history(keyspace->store).durable_marks;
        for (size_t s = 0; s < keyspace->sites.rows.count; s++) {
            const struct site *site = keyspace->sites.rows.items[s];
            if (strcmp(site->home, decree->name) == 0 &&
                ((is_obeyed && site->is_back) ||
                 marks_of_site(marks, site->id, MARK_HELD_WRITES) > later)) {
                return true;
            }
        }
    }
    return false;
}

bool shipper_has_heard_again(const struct shipper *shipper, const struct decree *decree)
{
    return has_heard(shipper, decree, true);
}

static bool defies(const struct keyspace *keyspace, const struct decree *decree)
{
    if (decree->order == STEER_RETIRE) {
        for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
            const struct site *site = keyspace->sites.rows.items[i];
            if (site->retired_at == 0 && strcmp(site->home, decree->name) == 0) {
                return true;
            }
        }
        return false;
    }

    bool pauses = decree->order == STEER_PAUSE;
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        if (stream->standing.paused != pauses && strcmp(stream->site->home, decree->name) == 0) {
            return true;
        }
    }
    const struct feed *feed = keyspace_feed_to(keyspace, decree->name);
    return feed != NULL && feed_is_paused(feed) != pauses;
}

static void enforce(struct shipper *shipper, const struct decree *decree)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        struct keyspace *keyspace = &shipper->keyspaces[i];
        if (defies(keyspace, decree) &&
            steering_apply(keyspace, decree->order, decree->name, decree->given_at)) {
            keyspace_log(keyspace, LOG_INFO, "an order that the cluster has kept: %s %s",
                         steering_name(decree->order), decree->name);
        }
    }
}

void enforcement_take(struct shipper *shipper, const struct decrees *decrees)
{
    struct decrees before = shipper->duty.decrees;
    shipper->duty.decrees = (struct decrees){0};
    for (size_t i = 0; i < decrees->list.count; i++) {
        const struct decree *decree = &decrees->list.items[i];
        const struct decree *known = decrees_find(&before, decree->order, decree->name);
        bool is_new = known == NULL || known->id != decree->id;
        decree = is_new ? decree : known;
        LIST_PUSH(shipper->duty.decrees.list, *decree);

        if (decree->order != STEER_RETIRE || !has_heard(shipper, decree, !is_new)) {
            enforce(shipper, decree);
        }
    }
    free(before.list.items);
}
