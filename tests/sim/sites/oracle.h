/* The oracle: it is told what clients do and see and which faults strike, and judges the nodes.
 * `oracle.c` takes the notes, `watch.c` judges all along, and `verdict.c` at the end. */
#pragma once

#include "store/record.h"
#include "tests/sim/sites/ledger.h"

/* The story and the plan must outlive the ledger. */
struct ledger *oracle_new(struct story *story, const struct plan *plan);
void oracle_free(struct ledger *ledger);

/* ---- What clients do ---- */

/* Takes a write that a node has accepted, and returns its number. */
int oracle_note_write(struct ledger *ledger, struct write write);
void oracle_note_acknowledgement(struct ledger *ledger, int write);

/* `cutoff` is the highest that the truncation can have. Once it is acknowledged, the lowest. */
void oracle_note_truncation(struct ledger *ledger, struct noted_truncation truncation);
void oracle_note_truncated(struct ledger *ledger, struct noted_truncation truncation,
                           unsigned writers);

/* The sites whose records of a set a truncation at this site surely reaches now. */
unsigned oracle_heard_writers(const struct ledger *ledger, int site, int set);

/* ---- What happens to the sites ---- */

/* The plan's links have changed from `old` at this link. */
void oracle_note_rewiring(struct ledger *ledger, int from, int to, struct link_plan old);

/* A link has carried everything without a fault since `sound_since`. */
void oracle_note_sound_link(struct ledger *ledger, int from, int to, uint64_t sound_since);

/* The data folder is now empty (NULL), or is the backup that had this knowledge. */
void oracle_note_new_folder(struct ledger *ledger, int site, const struct knowledge *backup);
void oracle_note_damage(struct ledger *ledger, int site);

/* With `commit: async`, all that was shown before the checkpoint before last is durable. */
#define ASYNC_CHECKPOINT_NS (250 * MILLISECOND)
void oracle_note_checkpoint(struct ledger *ledger, int site);
void oracle_note_unsynced_loss(struct ledger *ledger, int site);

/* ---- Clusters: `promises.c` ---- */

/* A node no longer holds the partition of a key. */
void oracle_note_unheld(struct ledger *ledger, int site, int key);

/* A delete was answered, and wrote nothing since the key was absent. */
void oracle_note_absence(struct ledger *ledger, int site, int key);

/* A write must be newer than every earlier one of its home, acknowledged or not. */
void oracle_check_order(struct ledger *ledger, int write);

/* Like oracle_watch, for the node that serves the key: it answers for all that its home has
 * acknowledged. */
void oracle_watch_master(struct ledger *ledger, int site, int key, const struct record *record);

/* ---- Judging ---- */

/* Takes what a node would tell a client of a key: a record, a tombstone, or NULL. */
void oracle_watch(struct ledger *ledger, int site, int key, const struct record *record);

/* The node answers a read of the key with an error. */
void oracle_note_unreadable(struct ledger *ledger, int site, int key);

/* Compares the sites as they were last watched, once the faults are over. */
struct verdict {
    struct finding finding;
    uint64_t excuses[EXCUSE_COUNT];
};
void oracle_compare_sites(const struct ledger *ledger, struct verdict *verdict);
