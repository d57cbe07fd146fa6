#include "cli/demo/topic.h"
#include "cli/invocation.h"
#include "cli/terminal.h"

static const struct sample ada = {"user:1", "{\"name\":\"Ada\",\"city\":\"London\"}"};
static const struct sample ada_deleted = {"user:1", NULL};
static const struct sample grace = {"user:2", "{\"name\":\"Grace\",\"city\":\"New York\"}"};

struct scene {
    struct stage *stage;
    struct site *east;
    struct site *west;
};

static bool start_sites(const struct scene *scene, struct error *error)
{
    if (!stage_start_sites(scene->stage, error)) {
        return false;
    }

    for (size_t i = 0; i < SITE_COUNT; i++) {
        const struct site *site = &scene->stage->sites[i];
        terminal_say("   %s  process %d, Redis protocol on port %u, %s", site->name, site->process,
                     site->resp.number, site->url);
    }

    const struct broker *broker = &scene->stage->broker;
    if (broker->program != NULL) {
        terminal_say("   kafka process %d, starting on %s; west publishes to its topic " DEMO_TOPIC,
                     broker->process, broker->address);
    }
    return true;
}

static bool write_on_both(const struct scene *scene, struct error *error)
{
    return probe_write(scene->east, ada, error) && probe_write(scene->west, grace, error) &&
           probe_await_read(scene->stage, scene->west, ada, error) &&
           probe_await_read(scene->stage, scene->east, grace, error) &&
           probe_await_link(scene->stage, scene->east, true, error) &&
           topic_await(scene->stage, ada, error);
}

static bool cut_link(const struct scene *scene, struct error *error)
{
    return stage_set_link_cut(scene->stage, true, error) &&
           probe_await_link(scene->stage, scene->east, false, error);
}

static bool delete_on_east(const struct scene *scene, struct error *error)
{
    return probe_write(scene->east, ada_deleted, error) &&
           probe_read(scene->east, ada_deleted, error) && probe_read(scene->west, ada, error);
}

static bool raid_too_early(const struct scene *scene, struct error *error)
{
    return probe_raid_in_vain(scene->east, error) && probe_explain(scene->east, ada.key, error);
}

static bool crash_east(const struct scene *scene, struct error *error)
{
    pid_t killed = scene->east->process;

    stage_kill(scene->east);
    if (!stage_start_sites(scene->stage, error)) {
        return false;
    }

    terminal_say("   east  kill -9 %d; it is back as process %d", killed, scene->east->process);
    return probe_read(scene->east, ada_deleted, error) && probe_raid_in_vain(scene->east, error);
}

static bool heal_link(const struct scene *scene, struct error *error)
{
    return stage_set_link_cut(scene->stage, false, error) &&
           probe_await_link(scene->stage, scene->east, true, error) &&
           probe_await_read(scene->stage, scene->west, ada_deleted, error) &&
           topic_await(scene->stage, ada_deleted, error);
}

static bool reap_on_both(const struct scene *scene, struct error *error)
{
    return probe_await_reaping(scene->stage, scene->east, error) &&
           probe_await_reaping(scene->stage, scene->west, error);
}

static bool restart_both(const struct scene *scene, struct error *error)
{
    return stage_stop(scene->stage, scene->east, error) &&
           stage_stop(scene->stage, scene->west, error) && stage_start_sites(scene->stage, error) &&
           probe_read(scene->east, ada_deleted, error) &&
           probe_read(scene->west, ada_deleted, error) && probe_read(scene->east, grace, error) &&
           probe_read(scene->west, grace, error);
}

static const struct {
    const char *title;
    bool (*play)(const struct scene *scene, struct error *error);
} steps[] = {
    {"Start two sites that ship to each other.", start_sites},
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

static bool play_steps(struct stage *stage, struct error *error)
{
    struct scene scene = {stage, &stage->sites[EAST], &stage->sites[WEST]};

    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        terminal_say("%zu. %s", i + 1, steps[i].title);
        if (!terminal_flush(error) || !steps[i].play(&scene, error) || !stage_pause(stage, error)) {
            return error_wrap(error, "the demo stopped in step %zu", i + 1);
        }
        putchar('\n');
    }

    terminal_say("Deleted stayed deleted: through an outage, a crash and a restart, with no grace "
                 "period.");
    return true;
}

static void print_suggestions(const struct stage *stage)
{
    const struct site *east = &stage->sites[EAST];
    const struct site *west = &stage->sites[WEST];
    const char *program = stage->program.text;

    printf("\nBoth sites are up. In another terminal, try:\n\n");
    terminal_say("  export TOMBSHIP_URL=%s", east->url);
    terminal_say("  redis-cli -p %u HSET user:3 name Edsger", east->resp.number);
    terminal_say("  curl %s/v1/namespaces/default/records/user:3", west->url);
    terminal_say("  '%s' ship pause west", program);
    terminal_say("  redis-cli -p %u DEL user:3", east->resp.number);
    terminal_say("  '%s' why user:3", program);
    terminal_say("  '%s' ship resume west", program);
    terminal_say("  '%s' status", program);
    if (stage->broker.program != NULL) {
        terminal_say("  kcat -C -b %s -t " DEMO_TOPIC " -K ' '", stage->broker.address);
    }
    putchar('\n');
    terminal_say("Their configurations, logs and data are in %s.", stage->scratch.folder.text);
    terminal_say("Ctrl-C stops them and removes it all.");
}

static bool keep_sites(struct stage *stage, struct error *error)
{
    print_suggestions(stage);
    if (!terminal_flush(error)) {
        return false;
    }

    while (stage_pause(stage, error)) {
    }
    return stage->was_interrupted;
}

static bool play(const struct invocation *invocation, struct error *error)
{
    struct stage stage = {.env = invocation->env, .disk = invocation->disk};
    stage.broker.program = invocation->options[OPTION_KAFKA];

    setvbuf(stdout, NULL, _IOLBF, 0);
    bool done = stage_open(&stage, error) && play_steps(&stage, error) &&
                (!invocation_has(invocation, OPTION_KEEP) || keep_sites(&stage, error));

    if (!done && !stage.was_interrupted && !ferror(stdout)) {
        stage_print_logs(&stage);
    }
    stage_close(&stage);
    return done;
}

enum exit_status command_demo(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description = "Starts two real sites on free ports, and shows a delete that outlasts a\n"
                       "cut link, a crash and a restart. It prints what it reads back from the\n"
                       "sites, exits with 1 if a step fails, and leaves nothing behind.\n",
        .examples = "  tombship demo\n"
                    "  tombship demo --keep\n"
                    "  tombship demo --kafka tests/services/kafka\n",
        .takes = {[OPTION_KEEP] = true, [OPTION_KAFKA] = true},
        .run = play,
    };

    stage_block_signals();
    return invocation_run(&subcommand, argc, argv);
}
