/* What the demo plays on: two sites, each a `tombship serve` of its own, that ship to each other
 * through relays. With etcd, east is a cluster, and each of its members is a `struct site`. Every
 * wait here fails on Ctrl-C, and when a node dies. */
#pragma once

#include "base/env.h"
#include "base/scratch.h"
#include "cli/client.h"
#include "cli/demo/port.h"
#include "cli/demo/relay.h"

#define SITE_URL_SIZE 32
#define DEMO_TOPIC "changes"
/* Begins a line of output, with the name of the node that it is from. */
#define DEMO_LINE "   %-4s  "

enum {
    WEST,
    EAST, /* or the first of its members, which the others follow */
    SITE_COUNT_MAX = 4,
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

/* etcd, or a Kafka broker. */
struct service_process {
    const char *name;
    const char *program; /* it takes a port and a folder; NULL: the demo goes without */
    char address[SITE_URL_SIZE];
    struct port ports[2]; /* Kafka uses the one after its own too */
    pid_t process;        /* 0: not running */
};

struct stage {
    struct env *env;
    struct disk *disk;
    struct path program;
    struct scratch scratch;
    struct site sites[SITE_COUNT_MAX];
    size_t site_count;
    struct service_process etcd;
    struct service_process broker; /* west publishes to it */
    int64_t next_offset;           /* of the first message there that has not been shown */
    bool was_interrupted;
};

/* Holds back the signals that end the demo, for the waits to find. Call it before any thread. */
void stage_block_signals(void);

/* The caller zeroes the stage and sets `env`, `disk` and the services' programs, and closes it even
 * if this fails. It starts the services. */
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
