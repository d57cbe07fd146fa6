#include "base/format.h"
#include "cli/demo/story.h"
#include "cli/demo/topic.h"
#include "cli/members.h"
#include "cli/remote.h"
#include "cli/terminal.h"

#include <inttypes.h>

#define MEMBER_COUNT (SITE_COUNT_MAX - 1)

static const struct sample ada = {"user:1", "{\"name\":\"Ada\",\"city\":\"London\"}"};
static const struct sample ada_deleted = {"user:1", NULL};
static const struct sample grace = {"user:2", "{\"name\":\"Grace\",\"city\":\"New York\"}"};

static struct site *west_of(const struct scene *scene)
{
    return &scene->stage->sites[WEST];
}

/* The members come after west. */
static struct site *member_at(const struct scene *scene, size_t index)
{
    return &scene->stage->sites[WEST + 1 + index];
}

static void print_members(const struct site *site, const json_t *cluster)
{
    const json_t *member = NULL;
    FOR_EACH_IN_FIELD (member, cluster, "members") {
        terminal_say(DEMO_LINE "sees %s %s, with %" PRIu64
                               " partitions in sync, master of %" PRIu64,
                     site->name, field_text(member, "name"), field_text(member, "state"),
                     field_count(member, "in_sync"), field_count(member, "mastered"));
    }
}

static bool is_whole(void *context, struct error *error)
{
    struct site *site = context;
    json_auto_t *status = remote_status(site->client, NULL, error);
    if (status == NULL) {
        return false;
    }

    const json_t *cluster = remote_cluster(status);
    if (!field_is_true(cluster, "settled") ||
        json_array_size(json_object_get(cluster, "members")) != MEMBER_COUNT) {
        return error_set(error, ERROR_BUSY, "the cluster is not settled: %s",
                         members_describe_migration(cluster).text);
    }
    print_members(site, cluster);
    return true;
}

static bool has_failed_over(void *context, struct error *error)
{
    const struct scene *scene = context;
    json_auto_t *status = remote_status(scene->replica->client, NULL, error);
    if (status == NULL) {
        return false;
    }

    const json_t *cluster = remote_cluster(status);
    if (!field_is_true(cluster, "has_lease") ||
        field_count(members_find(cluster, scene->master->name), "mastered") > 0) {
        return error_set(error, ERROR_BUSY, "%s is still a master", scene->master->name);
    }
    print_members(scene->replica, cluster);
    return true;
}

/* The cluster has one key so far, so the counts by role tell who has it. `what` is "records" or
 * "tombstones". */
static bool find_copies(struct scene *scene, const char *what, struct error *error)
{
    struct formatted as_master;
    snprintf(as_master.text, sizeof as_master.text, "master_%s", what);
    scene->master = NULL;
    scene->replica = NULL;

    for (size_t i = 0; i < MEMBER_COUNT; i++) {
        struct site *site = member_at(scene, i);
        json_auto_t *status = remote_status(site->client, NULL, error);
        if (status == NULL) {
            return false;
        }

        uint64_t all = field_count(remote_namespace(status), what);
        uint64_t mastered = field_count(remote_namespace(status), as_master.text);
        terminal_say(DEMO_LINE "%s: %" PRIu64 " as master, %" PRIu64 " as replica", site->name,
                     what, mastered, all - mastered);
        scene->master = mastered > 0 ? site : scene->master;
        scene->replica = all > mastered ? site : scene->replica;
    }
    return (scene->master != NULL && scene->replica != NULL) ||
           error_set(error, ERROR_DAMAGED, "%s is not on two members", ada.key);
}

static bool start_cluster(struct scene *scene, struct error *error)
{
    return story_start_nodes(scene, error) &&
           stage_await(scene->stage, is_whole, member_at(scene, 0), error);
}

static bool write_record(struct scene *scene, struct error *error)
{
    return probe_write(member_at(scene, 0), ada, error) && find_copies(scene, "records", error) &&
           probe_await_read(scene->stage, west_of(scene), ada, error) &&
           topic_await(scene->stage, ada, error);
}

static bool cut_link(struct scene *scene, struct error *error)
{
    return stage_set_link_cut(scene->stage, true, error) &&
           probe_await_link(scene->stage, scene->master, false, error);
}

static bool delete_record(struct scene *scene, struct error *error)
{
    return probe_write(scene->master, ada_deleted, error) &&
           find_copies(scene, "tombstones", error) && probe_read(west_of(scene), ada, error);
}

/* Its master may be the third member, which learns of the failover a moment later. */
static bool try_new_write(void *site, struct error *error)
{
    return probe_write(site, grace, error);
}

static bool kill_master(struct scene *scene, struct error *error)
{
    struct env *env = scene->stage->env;
    uint64_t killed_at = env->steady_ns(env);

    terminal_say(DEMO_LINE "kill -9 %d", scene->master->name, scene->master->process);
    stage_kill(scene->master);
    if (!stage_await(scene->stage, has_failed_over, scene, error)) {
        return false;
    }

    terminal_say(DEMO_LINE "took over after %s", scene->replica->name,
                 format_duration(env->steady_ns(env) - killed_at).text);
    return probe_await_read(scene->stage, scene->replica, ada_deleted, error) &&
           stage_await(scene->stage, try_new_write, scene->replica, error);
}

static bool ask_why(struct scene *scene, struct error *error)
{
    return probe_explain(scene->replica, ada.key, error);
}

static bool heal_link(struct scene *scene, struct error *error)
{
    return stage_set_link_cut(scene->stage, false, error) &&
           probe_await_read(scene->stage, west_of(scene), ada_deleted, error) &&
           probe_await_read(scene->stage, west_of(scene), grace, error) &&
           topic_await(scene->stage, ada_deleted, error);
}

static bool restart_master(struct scene *scene, struct error *error)
{
    return stage_start_sites(scene->stage, error) &&
           stage_await(scene->stage, is_whole, scene->master, error);
}

static bool reap_everywhere(struct scene *scene, struct error *error)
{
    return probe_await_reaping(scene->stage, scene->master, error) &&
           probe_await_reaping(scene->stage, west_of(scene), error) &&
           probe_read(scene->master, ada_deleted, error) &&
           probe_read(west_of(scene), ada_deleted, error) &&
           probe_read(scene->master, grace, error);
}

static void suggest(const struct stage *stage)
{
    const struct site *first = &stage->sites[WEST + 1];
    const struct site *last = &stage->sites[WEST + MEMBER_COUNT];
    const char *program = stage->program.text;

    terminal_say("  export TOMBSHIP_URL=%s", first->url);
    terminal_say("  redis-cli -c -p %u HSET user:3 name Edsger", first->resp.number);
    terminal_say("  curl %s/v1/namespaces/default/records/user:3", stage->sites[WEST].url);
    terminal_say("  kill -STOP %d; sleep 4; '%s' cluster status; kill -CONT %d", last->process,
                 program, last->process);
    terminal_say("  '%s' cluster drain %s", program, last->name);
    terminal_say("  '%s' cluster undrain %s --wait", program, last->name);
}

static const struct step steps[] = {
    {"Start etcd, the site east as a cluster of three, and the lone site west.", start_cluster},
    {"Write a record. Two members have it before the reply, and west soon after.", write_record},
    {"Cut the link to west.", cut_link},
    {"Delete the record. Both its copies become tombstones, and west cannot hear of it.",
     delete_record},
    {"Kill its master, with the delete unshipped. The replica takes over, and writes go on.",
     kill_master},
    {"Ask the new master. It has the tombstone, and knows that west lacks it.", ask_why},
    {"Heal the link. The new master ships the delete that the old one could not.", heal_link},
    {"Start the old master again. It catches up, and gets its share back.", restart_master},
    {"Run the tomb raider. Every copy reaps the tombstone, and the record stays gone.",
     reap_everywhere},
};

const struct story FAILOVER_STORY = {
    steps,
    COUNT_OF(steps),
    "Deleted stayed deleted: its master died with the delete in flight, and nothing was lost.",
    suggest,
};
