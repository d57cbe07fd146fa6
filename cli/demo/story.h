/* A story that the demo tells, in steps. */
#pragma once

#include "cli/demo/probe.h"

struct scene {
    struct stage *stage;
    /* Of the story with a cluster: the two nodes that had the record before the failover. */
    struct site *master;
    struct site *replica;
};

struct step {
    const char *title;
    bool (*play)(struct scene *scene, struct error *error);
};

struct story {
    const struct step *steps;
    size_t step_count;
    const char *moral;
    void (*suggest)(const struct stage *stage); /* prints commands to try, for --keep */
};

/* Two lone sites, and a delete that outlasts a cut link. */
extern const struct story OUTAGE_STORY;

/* A cluster and a lone site, and a delete that outlasts its master. */
extern const struct story FAILOVER_STORY;

/* The first step of either: starts the nodes, and says where they are. */
bool story_start_nodes(struct scene *scene, struct error *error);
