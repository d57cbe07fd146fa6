/* The oracle's notes: what clients did and saw, the links, and the faults. Nothing here comes from
 * the product's marks. What cannot be known from outside is bounded from both sides: a thing that
 * `may` have happened can justify what a node does, and only one that `surely` has can convict it.
 *
 * Times are the scheduler's, where 0 is never. */
#pragma once

#include "base/memory.h"
#include "store/version.h"
#include "tests/sim/sites/outcome.h"
#include "tests/sim/sites/plan.h"

#define WRITES_MAX 400

/* Writes are numbered from 1. */
#define NO_WRITE 0

enum write_kind {
    WRITE_PUT,
    WRITE_DELETE,
    WRITE_EXPUNGE,
};

struct write {
    enum write_kind kind;
    int key;
    int site;
    struct version version;
    uint64_t expires_at_ms;
    uint64_t body_checksum;

    uint64_t written_at;
    bool is_acknowledged;
    unsigned on_damaged_disks; /* the sites where it may have been current when damage struck */
    bool was_unreadable;       /* one of them then answered a read of its key with an error */
    bool is_revoked;           /* its home has since answered a delete of its key with "absent" */
    unsigned late_by_new_path; /* the sites that took it late, over a path that they did not know */
    bool was_restored;         /* a restore or damage may have brought a copy of it back */
};

struct noted_truncation {
    int site;
    unsigned sets;
    uint64_t cutoff;
    unsigned spared_keys; /* a bit for each that another node of the cluster is master of */
};

/* A version, or its end. The end is the newer of the two. */
struct standing {
    int write;
    bool is_dead;
};

/* What one data folder has shown. It goes into a backup, and is lost in a wipe. */
struct knowledge {
    struct standing newest[KEY_COUNT];
    unsigned heard_with_newest[KEY_COUNT];          /* the writers that it surely knew of by then */
    uint64_t truncated_until[KEY_COUNT][SITES_MAX]; /* by writer; of its own truncations */
    uint64_t heard_since[SET_COUNT][SITES_MAX]; /* it surely knows that a site has a path here */
    uint64_t covered_since[WRITES_MAX];         /* it surely has had word of the write */
    bool has_held[WRITES_MAX];
};

struct site_notes {
    struct knowledge knowledge;
    struct knowledge checkpoints[2]; /* with `commit: async`; the first is surely durable */
    int serving[KEY_COUNT];
    struct standing newest_ever[KEY_COUNT];

    uint64_t started_at; /* 0 until its first restart */
    uint64_t clock_set_back_at;
    enum excuse setback;  /* for the last time that it lost data */
    unsigned retired;     /* the sites that it has ever retired */
    unsigned unheld_keys; /* a bit for each whose partition it does not hold */
    bool has_jumped;      /* its clock is far ahead, or was a moment ago */
};

/* What the nodes of a home have acknowledged, and whichever is master must stand by. */
struct promises {
    struct standing newest[KEY_COUNT];
    uint64_t truncated_until[KEY_COUNT][SITES_MAX];
};

/* For each set and site, a bit for every site that it has a path to, itself included. */
struct reach {
    unsigned from[SET_COUNT][SITES_MAX];
};

struct ledger {
    struct story *story;
    const struct plan *plan;
    struct site_notes sites[SITES_MAX];
    struct promises promises[HOMES_MAX];

    struct write writes[WRITES_MAX];
    int write_end;
    LIST(struct noted_truncation) truncations;

    struct reach ever;             /* over the links of any time */
    struct reach ever_for_deletes; /* the same, of those that ship deletes */
    bool has_gained_link;          /* or widened one */
    unsigned operator_subtracted;  /* a bit for each site where an order may have had effect */
    unsigned operator_refilled;
    uint64_t latest_clock_ms; /* the highest reading of any clock that a node may believe */
};

/* Adds the paths over the plan's present links. */
void reach_extend(struct reach *reach, const struct plan *plan, bool needs_deletes);

static inline bool reach_has(const struct reach *reach, int key, int from, int to)
{
    return (reach->from[set_of_key(key)][from] & BIT(to)) != 0;
}

/* The sites that a site has ever had a path to, for any set. */
unsigned ledger_downstream(const struct ledger *ledger, int site);

/* NO_WRITE if no client made that version. */
int ledger_find(const struct ledger *ledger, int key, struct version version);

/* Orders by version. NO_WRITE comes first. */
int ledger_compare(const struct ledger *ledger, struct standing a, struct standing b);

bool ledger_may_be_truncated(const struct ledger *ledger, const struct reach *reach,
                             const struct write *write, int site);

/* Whether a delete, a deadline or a truncation that travels by `reach` may have ended a write at a
 * site, or ended a newer write that replaced it. */
bool ledger_may_be_dead(const struct ledger *ledger, const struct reach *reach, int write,
                        int site);

/* Whether the key was expunged at or above this version. */
bool ledger_was_expunged(const struct ledger *ledger, int write);

/* Whether a newer write of the same key was made unreadable by damage. */
bool ledger_is_below_damage(const struct ledger *ledger, int write);

/* Whether any site has lost data. */
bool ledger_has_setback(const struct ledger *ledger);

/* "#7 (x:1 put by B at 3.250000)", or "nothing". */
struct write_words {
    char text[80];
};
struct write_words ledger_words(const struct ledger *ledger, int write);
