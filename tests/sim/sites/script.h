/* Words for histories that a test writes by hand. The oracle judges them as it does random ones.
 * A script is run with several seeds, which vary the timing of every job and message. */
#pragma once

#include "tests/sim/sites/world.h"
#include "tests/unit/unit.h"

#define SCRIPT_SEEDS 6

enum {
    A,
    B,
    C,
    D,
};

enum {
    KEY,
    OTHER_KEY,
};

/* Starts the sites and lets them meet. With TOMBSHIP_TELL set, the history is printed. */
struct world *script_begin(int seed, struct plan plan);

/* Fails the test unless the sites settle and the oracle has found nothing. */
void script_settle(struct world *world);

/* Settles and frees the world. */
struct outcome script_end(struct world *world);

/* These wait for the site to be ready and for its acknowledgement, and return the write. */
int script_put(struct world *world, int site, int key, uint64_t ttl_ns);
int script_delete(struct world *world, int site, int key);

/* Puts KEY, and waits until it has overtaken a lost batch with OTHER_KEY. No cut covers it,
 * and the link is left losing replies. */
int script_put_ahead_of_cut(struct world *world, int from, int to);

/* Sets the weather of all the links of a site. */
void script_isolate(struct world *world, int site, enum weather weather);

/* The write that a site serves, or NO_WRITE. */
int script_serving(struct world *world, int site, int key);
bool script_all_serve(struct world *world, int key, int write);

/* Whether the durable marks of a site claim that it reflects a put. */
bool script_covers(struct world *world, int site, int write);

/* Whether a site has reaped something, and has no tombstone left. */
bool script_has_reaped(struct world *world, int site);

struct store_stats script_store_stats(struct world *world, int site);
struct stream_stats script_stream_stats(struct world *world, int from, int to);

/* Fails the test if the oracle has found something, or `deadline` has passed. */
void script_step(struct world *world, uint64_t deadline, const char *awaited);

/* Runs the world until the condition holds, and fails the test after a virtual minute. */
#define AWAIT(world, condition)                                                                    \
    for (uint64_t deadline = story_now(&(world)->story) + MINUTE; !(condition);) {                 \
        script_step(world, deadline, #condition);                                                  \
    }

#define SCRIPT_ADD(tests, test) tcase_add_loop_test(tests, test, 0, SCRIPT_SEEDS)
