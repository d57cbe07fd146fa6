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

/* How a connection has fared, in steady times. Zeroed, nothing has hindered it. */
struct hindrance {
    uint64_t first_held_ns; /* in the last run of commands that found no master */
    uint64_t last_held_ns;
    uint64_t next_hint_ns; /* when it may be sent away from this node, which has no lease */
};

/* The call must have a cluster. False if the command has its error, or has parked. A refusal spoils
 * an open transaction, and ends it if the command is EXEC. */
bool routing_admit(struct call *call);

/* Replies that this node has no lease, and why. Returns false. */
bool routing_refuse_without_lease(struct call *call);

/* For a script with flags, which is about to run. One that is confined keeps to the slot of its
 * keys, or else of the first that it uses. False if it has its error. */
bool routing_admit_script(struct call *call, bool may_write, bool is_confined);

/* Call it before keys are watched. */
void routing_note_watch(struct call *call);

/* Whether another master may have written to a watched key. */
bool routing_has_lost_watch(const struct call *call);

/* Whether this error line tells a cluster's client to send the same again. */
bool routing_is_passing(const char *error_line);
