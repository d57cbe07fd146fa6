#include "cli/demo/story.h"
#include "cli/demo/topic.h"
#include "cli/terminal.h"

static const struct sample ada = {"user:1", "{\"name\":\"Ada\",\"city\":\"London\"}"};
static const struct sample ada_deleted = {"user:1", NULL};
static const struct sample grace = {"user:2", "{\"name\":\"Grace\",\"city\":\"New York\"}"};

static struct site *east_of(const struct scene *scene)
{
    return &scene->stage->sites[EAST];
}

static struct site *west_of(const struct scene *scene)
{
    return &scene->stage->sites[WEST];
}

static bool write_on_both(struct scene *scene, struct error *error)
{
    return probe_write(east_of(scene), ada, error) && probe_write(west_of(scene), grace, error) &&
           probe_await_read(scene->stage, west_of(scene), ada, error) &&
           probe_await_read(scene->stage, east_of(scene), grace, error) &&
           probe_await_link(scene->stage, east_of(scene), true, error) &&
           topic_await(scene->stage, ada, error);
}

static bool cut_link(struct scene *scene, struct error *error)
{
    return stage_set_link_cut(scene->stage, true, error) &&
           probe_await_link(scene->stage, east_of(scene), false, error);
}

static bool delete_on_east(struct scene *scene, struct error *error)
{
    return probe_write(east_of(scene), ada_deleted, error) &&
           probe_read(east_of(scene), ada_deleted, error) && probe_read(west_of(scene), ada, error);
}

static bool raid_too_early(struct scene *scene, struct error *error)
{
    return probe_raid_in_vain(east_of(scene), error) &&
           probe_explain(east_of(scene), ada.key, error);
}

static bool crash_east(struct scene *scene, struct error *error)
{
    pid_t killed = east_of(scene)->process;

    stage_kill(east_of(scene));
    if (!stage_start_sites(scene->stage, error)) {
        return false;
    }

    terminal_say("   east  kill -9 %d; it is back as process %d", killed, east_of(scene)->process);
    return probe_read(east_of(scene), ada_deleted, error) &&
           probe_raid_in_vain(east_of(scene), error);
}

static bool heal_link(struct scene *scene, struct error *error)
{
    return stage_set_link_cut(scene->stage, false, error) &&
           probe_await_link(scene->stage, east_of(scene), true, error) &&
           probe_await_read(scene->stage, west_of(scene), ada_deleted, error) &&
           topic_await(scene->stage, ada_deleted, error);
}

static bool reap_on_both(struct scene *scene, struct error *error)
{
    return probe_await_reaping(scene->stage, east_of(scene), error) &&
           probe_await_reaping(scene->stage, west_of(scene), error);
}

static bool restart_both(struct scene *scene, struct error *error)
{
    return stage_stop(scene->stage, east_of(scene), error) &&
           stage_stop(scene->stage, west_of(scene), error) &&
           stage_start_sites(scene->stage, error) &&
           probe_read(east_of(scene), ada_deleted, error) &&
           probe_read(west_of(scene), ada_deleted, error) &&
           probe_read(east_of(scene), grace, error) && probe_read(west_of(scene), grace, error);
}

static void suggest(const struct stage *stage)
{
    const struct site *east = &stage->sites[EAST];
    const struct site *west = &stage->sites[WEST];
    const char *program = stage->program.text;

    terminal_say("  export TOMBSHIP_URL=%s", east->url);
    terminal_say("  redis-cli -p %u HSET user:3 name Edsger", east->resp.number);
    terminal_say("  curl %s/v1/namespaces/default/records/user:3", west->url);
    terminal_say("  '%s' ship pause west", program);
    terminal_say("  redis-cli -p %u DEL user:3", east->resp.number);
    terminal_say("  '%s' why user:3", program);
    terminal_say("  '%s' ship resume west", program);
    terminal_say("  '%s' status", program);
}

static const struct step steps[] = {
    {"Start two sites that ship to each other.", story_start_nodes},
    {"Write on both sides. Each write arrives on the other.", write_on_both},
    {"Cut the link.", cut_link},
    {"Delete a record on east. West cannot hear of it.", delete_on_east},
    {"Run the tomb raider. It refuses, or west's copy could bring the record back.",
     raid_too_early},
    {"Kill east and restart it. The delete and its tombstone survive.", crash_east},
    {"Heal the link. The delete arrives.", heal_link},
    {"Raid again. No site needs the tombstone, so both reap it.", reap_on_both},
    {"Restart both. The deleted record is still gone, and the other is still there.", restart_both},
};

const struct story OUTAGE_STORY = {
    steps,
    COUNT_OF(steps),
    "Deleted stayed deleted: through an outage, a crash and a restart, with no grace period.",
    suggest,
};
