/* Finds the records that have expired or were truncated, and marks their entries so. It reads
 * nothing from the disk. Until it gets to one, every operation checks for itself. */
#pragma once

#include "base/env.h"
#include "store/notice.h"
#include "store/truncation.h"

struct store;

struct known_truncation {
    struct truncation truncation;
    uint32_t number; /* of its own entry */
    uint64_t commit; /* that makes it durable */
    enum {
        TRUNCATION_WAITING,
        TRUNCATION_SWEEPING,
        TRUNCATION_SWEPT,
    } progress;
};

struct sweep {
    LIST(struct known_truncation) truncations;
    size_t unswept_count;
    uint64_t latest_cutoff;
    uint64_t truncating_commit; /* that makes them all durable */

    struct timer *timer;
    bool under_way;
    bool truncating;
    size_t next_page;

    struct notices notices;
};

void sweep_start(struct store *store);
void sweep_free(struct sweep *sweep);

/* Takes over `truncation`, whose tombstone is the entry `number`. */
void sweep_add_truncation(struct store *store, uint32_t number, struct truncation *truncation,
                          uint64_t commit);
void sweep_forget_truncation(struct store *store, uint32_t number);
const struct known_truncation *sweep_find_truncation(const struct store *store, uint32_t number);

/* Whether a record that this truncation reaches could still come back without it. */
bool sweep_truncation_is_needed(const struct store *store, const struct known_truncation *known);

/* Whether any truncation reaches a version, swept or not. */
bool sweep_is_truncated(const struct store *store, struct key_group group, struct version version);

/* Whether a truncation that is not swept yet reaches a live entry. */
bool sweep_will_truncate(const struct store *store, const struct entry *entry);

/* Turns a live entry whose deadline has passed into a tombstone that was applied at `time`. */
void sweep_expire(struct store *store, uint32_t number, uint64_t time);

/* Marks one entry now, if it has expired or was durably truncated. */
void sweep_entry(struct store *store, uint32_t number);

/* Whether nothing that has expired or was truncated is unmarked. If not, it hurries. */
bool sweep_is_current(struct store *store, uint64_t expired_by_ms);

/* After entries have been put back as they were. */
void sweep_again(struct store *store);

/* Sweeps all that is durable, without a pause. */
void sweep_now(struct store *store);

void sweep_upkeep(struct store *store);
