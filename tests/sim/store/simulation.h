/* One run of the store simulator: a seeded workload on a real store, judged by a reference map.
 * `simulation.c` has the course of a run, `actions.c` what the clients and the operator do, and
 * `audit.c` what is checked. */
#pragma once

#include "tests/sim/store/reference.h"
#include "tests/sim/store/rig.h"

enum fault {
    FAULT_NONE,
    FAULT_POWER_CUT,   /* at one disk operation */
    FAULT_KILL,        /* of the process at one operation, and a power cut soon after the start */
    FAULT_ERROR,       /* of one operation */
    FAULT_ERROR_BURST, /* of several in a row */
    FAULT_MIXED,       /* all of these and a full disk, again and again */
    FAULT_COUNT,
};

struct scenario {
    uint64_t seed;
    uint64_t steps;
    enum fault fault;
    uint64_t operation; /* how many disk operations pass before the fault */
    bool trace;
};

/* Returns how many disk operations it took. On a wrong result it says so and aborts. */
uint64_t simulate(const struct scenario *scenario);

/* ---- Within a run ---- */

#define TTL_MAX (3 * SECOND)

struct outcomes {
    struct reference *items;
    size_t count;
    size_t capacity;
};

/* Writes that reach the disk together, and wait for their commit. */
struct group {
    struct simulation *simulation;
    struct store_waiter waiter;
    uint64_t number;
    struct reference after;
};

struct simulation {
    struct scenario scenario;
    struct rig *rig;
    struct sim_random random;
    struct store_key keys[REFERENCE_KEYS];

    struct reference visible;      /* with every write so far */
    struct reference acknowledged; /* with those that must survive */
    LIST(struct group *) waiting;  /* oldest first */
    struct outcomes doubtful;      /* failed since the last acknowledgement: a crash may show one */

    /* Of records that a crash may have kept, and that expired before they could be read. */
    uint64_t unseen_deadlines_ms[REFERENCE_KEYS];

    struct store_snapshot *snapshot;
    struct outcomes snapshot_outcomes;

    uint32_t last_value;
    uint64_t last_group;
    uint64_t last_acknowledged;
    size_t raids_running;
    bool may_block; /* the disk may be used on the loop's thread */
    bool has_been_full;
    bool has_died;
    enum fault death; /* what it means when the disk dies */
    struct buffer body;
};

void simulation_note(const struct simulation *simulation, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
_Noreturn void simulation_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

uint64_t simulation_now_ms(const struct simulation *simulation);

/* Fails the run unless a fault explains the error. */
void simulation_excuse(const struct simulation *simulation, const char *what,
                       const struct error *error);

/* Lets time pass, until the disk dies at the latest. */
void simulation_wait(struct simulation *simulation, uint64_t duration_ns);

/* Has the writes since the last group wait for the commit of `access`. */
void simulation_await(struct simulation *simulation, const struct store_access *access);

/* Does one seeded thing. */
void act(struct simulation *simulation);
void act_put(struct simulation *simulation, size_t key, uint64_t ttl_ns);

void audit_read(struct simulation *simulation, size_t key, bool may_block);
void audit_count(struct simulation *simulation, const size_t *set);
void audit_scan(struct simulation *simulation, const size_t *set);
void audit_erasure(const struct simulation *simulation, const struct reference *reference);

/* Reads a whole store, and returns the outcome that it holds; NULL if a read failed. */
const struct reference *audit_contents(const struct simulation *simulation, struct rig *rig,
                                       const struct outcomes *outcomes);

/* Restores the open snapshot elsewhere, checks it, and closes it. */
void audit_snapshot(struct simulation *simulation);
