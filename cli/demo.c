#include "cli/demo/story.h"
#include "cli/invocation.h"
#include "cli/terminal.h"

static bool tell(const struct story *story, struct stage *stage, struct error *error)
{
    struct scene scene = {.stage = stage};

    for (size_t i = 0; i < story->step_count; i++) {
        const struct step *step = &story->steps[i];
        terminal_say("%zu. %s", i + 1, step->title);
        if (!terminal_flush(error) || !step->play(&scene, error) || !stage_pause(stage, error)) {
            return error_wrap(error, "the demo stopped in step %zu", i + 1);
        }
        putchar('\n');
    }

    terminal_say("%s", story->moral);
    return true;
}

static void print_suggestions(const struct story *story, const struct stage *stage)
{
    printf("\nBoth sites are up. In another terminal, try:\n\n");
    story->suggest(stage);
    if (stage->broker.program != NULL) {
        terminal_say("  kcat -C -b %s -t " DEMO_TOPIC " -K ' '", stage->broker.address);
    }
    putchar('\n');
    terminal_say("Their configurations, logs and data are in %s.", stage->scratch.folder.text);
    terminal_say("Ctrl-C stops them and removes it all.");
}

static bool keep_sites(const struct story *story, struct stage *stage, struct error *error)
{
    print_suggestions(story, stage);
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
    stage.etcd.program = invocation->options[OPTION_CLUSTER];
    const struct story *story = stage.etcd.program == NULL ? &OUTAGE_STORY : &FAILOVER_STORY;

    setvbuf(stdout, NULL, _IOLBF, 0);
    bool done = stage_open(&stage, error) && tell(story, &stage, error) &&
                (!invocation_has(invocation, OPTION_KEEP) || keep_sites(story, &stage, error));

    if (!done && !stage.was_interrupted && !ferror(stdout)) {
        stage_print_logs(&stage);
    }
    stage_close(&stage);
    return done;
}

enum exit_status command_demo(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description =
            "Starts two real sites on free ports, and shows a delete that outlasts a\n"
            "cut link, a crash and a restart. It prints what it reads back from the\n"
            "sites, exits with 1 if a step fails, and leaves nothing behind.\n"
            "With --cluster, one site has three nodes, and the delete outlasts its master.\n",
        .examples = "  tombship demo\n"
                    "  tombship demo --keep\n"
                    "  tombship demo --kafka tests/services/kafka\n"
                    "  tombship demo --cluster tests/services/etcd\n",
        .takes = {[OPTION_KEEP] = true, [OPTION_KAFKA] = true, [OPTION_CLUSTER] = true},
        .run = play,
    };

    stage_block_signals();
    return invocation_run(&subcommand, argc, argv);
}
