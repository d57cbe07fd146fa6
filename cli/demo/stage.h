/* What the demo plays on: two sites, each a `tombship serve` of its own, that ship to each other
 * through relays. Every wait here fails on Ctrl-C, and when a site dies. */
#pragma once

#include "base/env.h"
#include "cli/client.h"
#include "cli/demo/port.h"
#include "cli/demo/relay.h"
#include "cli/demo/scratch.h"

#define SITE_URL_SIZE 32
#define DEMO_TOPIC "changes"

enum {
    EAST,
    WEST,
    SITE_COUNT,
};

struct site {
    const char *name;
    char url[SITE_URL_SIZE];
    struct port resp;
    struct port http;
    struct relay *relay; /* the other site reaches this one through it */
    struct client *client;
    pid_t process; /* 0: not running */
};

/* A Kafka broker, to which west publishes. */
struct broker {
    const char *program; /* it takes a port and a folder; NULL: the demo has no broker */
    char address[SITE_URL_SIZE];
    struct port ports[2]; /* it uses the one after its own too */
    pid_t process;        /* 0: not running */
    int64_t next_offset;  /* of the first message that has not been shown */
};

struct stage {
    struct env *env;
    struct disk *disk;
    struct path program;
    struct scratch scratch;
    struct site sites[SITE_COUNT];
    struct broker broker;
    bool was_interrupted;
};

/* Holds back the signals that end the demo, for the waits to find. Call it before any thread. */
void stage_block_signals(void);

/* The caller zeroes the stage and sets `env`, `disk` and the broker's program, and closes it even
 * if this fails. It starts the broker. */
bool stage_open(struct stage *stage, struct error *error);
void stage_close(struct stage *stage);

/* Starts every site that is not running, and waits until all serve. */
bool stage_start_sites(struct stage *stage, struct error *error);

/* SIGKILL. */
void stage_kill(struct site *site);

/* SIGTERM. Fails unless the site ends cleanly. */
bool stage_stop(struct stage *stage, struct site *site, struct error *error);

bool stage_set_link_cut(struct stage *stage, bool is_cut, struct error *error);

/* Lets a moment pass. */
bool stage_pause(struct stage *stage, struct error *error);

/* Tries until `attempt` succeeds. When time runs out, it fails with that one's last error. */
bool stage_await(struct stage *stage, bool (*attempt)(void *context, struct error *error),
                 void *context, struct error *error);

/* Prints the end of each site's log on standard error. */
void stage_print_logs(const struct stage *stage);
