#include "server/cluster_json.h"

#include "cluster/steps.h"
#include "server/listen.h"

static void set_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_count(count));
}

static void set_partitions(json_t *object, const char *name, struct partitions choice)
{
    set_count(object, name, partitions_count(choice));
}

static void set_counts(json_t *object, const struct report *report)
{
    set_count(object, "records", report->records);
    set_count(object, "master_records", report->mastered_records);
    set_count(object, "replica_records",
              report->records - MIN(report->records, report->mastered_records));
    set_count(object, "tombstones", report->tombstones);
    set_count(object, "master_tombstones", report->mastered_tombstones);
    set_count(object, "replica_tombstones",
              report->tombstones - MIN(report->tombstones, report->mastered_tombstones));
}

static json_t *member_to_json(const struct cluster_view *view, const struct member *member)
{
    const struct presence *presence = roll_find(view->roll, member->name);
    enum member_state state = member_state(view, member);
    json_t *object = json_pack(
        "{s:o, s:s, s:b, s:b, s:b, s:o, s:o, s:o, s:o}", "name", json_text(member->name), "state",
        member_state_name(state), "self", member == view->self, "draining", member->is_draining,
        "ready", state != MEMBER_DOWN && presence_report(presence)->is_ready, "down_since",
        json_time(member->down_since), "rack",
        json_text(member->rack[0] == '\0' ? NULL : member->rack), "url", json_text(member->url),
        "resp", json_text(address_text(&member->resp).text));

    set_partitions(object, "held", member->held);
    set_partitions(object, "in_sync", member->in_sync);
    set_partitions(object, "mastered", member->mastered);
    set_partitions(object, "filling", member_filling(member));
    set_partitions(object, "leaving", member->leaving);
    set_partitions(object, "only_copy", steps_held_alone(view->map, member));
    set_counts(object, &presence->report);
    return object;
}

/* Nodes that run, and that the map does not list: they are joining, or were refused. */
static json_t *outsiders_to_json(const struct cluster_view *view)
{
    json_t *names = json_array();
    for (size_t i = 0; i < view->roll->nodes.count; i++) {
        const struct presence *presence = &view->roll->nodes.items[i];
        if (presence->lease != 0 && map_find(view->map, presence->name) == NULL) {
            json_array_append_new(names, json_text(presence->name));
        }
    }
    return names;
}

static json_t *migration_to_json(const struct cluster_sample *sample)
{
    if (sample->filling + sample->leaving + sample->handovers == 0) {
        return json_null();
    }

    /* An estimate must not say that it is over. */
    uint64_t filled = sample->to_fill - sample->unfilled;
    json_t *object = json_object();
    set_count(object, "percent",
              sample->to_fill == 0 ? 99 : MIN(99, filled * 100 / sample->to_fill));
    set_count(object, "records_copied", filled);
    set_count(object, "records_to_copy", sample->to_fill);
    return object;
}

json_t *cluster_to_json(const struct cluster_sample *sample, const struct cluster_config *config)
{
    const struct cluster_view *view = &sample->view;
    json_t *object = json_pack("{s:b, s:o, s:b}", "has_lease", view->has_lease, "problem",
                               json_text(view->problem), "settled", sample->is_settled != 0);
    json_object_set_new(object, "heard_within_seconds",
                        view->heard_within_ns == 0
                            ? json_null()
                            : json_real((double)view->heard_within_ns / (double)SECOND));
    set_count(object, "map_version", view->map->version);
    set_count(object, "partitions", PARTITION_COUNT);
    set_count(object, "replication_factor", config->replication_factor);
    set_count(object, "min_copies", config->min_copies);
    json_object_set_new(object, "migration", migration_to_json(sample));

    json_t *members = json_array();
    for (size_t i = 0; i < view->map->members.count; i++) {
        json_array_append_new(members, member_to_json(view, &view->map->members.items[i]));
    }
    json_object_set_new(object, "members", members);
    json_object_set_new(object, "outsiders", outsiders_to_json(view));
    return object;
}
