#include "cli/demo/story.h"

#include "cli/terminal.h"

bool story_start_nodes(struct scene *scene, struct error *error)
{
    const struct stage *stage = scene->stage;
    if (!stage_start_sites(scene->stage, error)) {
        return false;
    }

    for (size_t i = 0; i < stage->site_count; i++) {
        const struct site *site = &stage->sites[i];
        terminal_say(DEMO_LINE "process %d, Redis protocol on port %u, %s", site->name,
                     site->process, site->resp.number, site->url);
    }
    if (stage->etcd.program != NULL) {
        terminal_say(DEMO_LINE "process %d, http://%s", "etcd", stage->etcd.process,
                     stage->etcd.address);
    }
    if (stage->broker.program != NULL) {
        terminal_say("   kafka process %d, starting on %s; west publishes to its topic " DEMO_TOPIC,
                     stage->broker.process, stage->broker.address);
    }
    return true;
}
