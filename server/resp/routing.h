/* Whether a command may run on this node of a cluster, with the answers of Redis Cluster if not.
 * It is asked each time that a command runs, so again after a fetch or any other wait. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* How often a command that is held back asks again. */
#define ROUTING_PAUSE_NS (10 * MILLISECOND)

struct call;

/* What a command, or all those of a transaction, need of this node. Zeroed, it is nothing. */
struct reach {
    bool has_slot;
    unsigned slot;
    bool crosses_slots;
    bool covers_node; /* every partition that it masters */
    bool writes;
};

/* Of a script that may use one slot only. */
struct confinement {
    bool is_on;
    struct reach reach; /* so far */
};

/* A run of commands that found their partition between two masters. Steady times. */
struct holding {
    uint64_t began_ns;
    uint64_t last_ns;
};

/* The call must have a cluster. False if the command has its error, or has parked. A refusal spoils
 * an open transaction, and ends it if the command is EXEC. */
bool routing_admit(struct call *call);

/* Replies that this node has no lease, and why. Returns false. */
bool routing_refuse_without_lease(struct call *call);

/* Keeps the script that is about to run to the slot of its keys, or else of the first it uses. */
void routing_confine_script(struct call *call);

/* Call it before keys are watched. */
void routing_note_watch(struct call *call);

/* Whether another master may have written to a watched key. */
bool routing_has_lost_watch(const struct call *call);

/* Whether this error line tells a cluster's client to send the same again. */
bool routing_is_passing(const char *error_line);
