/* How a history ends, and its telling. */
#pragma once

#include "tests/sim/scheduler.h"

enum violation {
    VIOLATION_NONE,
    VIOLATION_ZOMBIE,        /* a version is served after a newer one, or its own end, was held */
    VIOLATION_LOSS,          /* a record went, and nothing can have removed it */
    VIOLATION_WRONG_RECORD,  /* a version, value or deadline that no client wrote */
    VIOLATION_STALE_STAMP,   /* a write is not newer than what its node has held */
    VIOLATION_SPLIT,         /* sites that feed each other differ */
    VIOLATION_UNDELIVERED,   /* a destination lacks a record */
    VIOLATION_MISSED_DELETE, /* a destination serves what its source knows to be gone */
    VIOLATION_TOMBSTONES,    /* some stay for ever */
    VIOLATION_NOISE,         /* records are shipped for ever */
    VIOLATION_STUCK,         /* a node or a stream does not recover */
    VIOLATION_WITHHELD,      /* subtraction waits for the operator without a reason */
    VIOLATION_UNEVEN,        /* a node has too many or too few partitions */
    VIOLATION_MARKS,         /* they grow with restarts */
    VIOLATION_EXPECTATION,   /* of a scripted history */
    VIOLATION_CRASH,
    VIOLATION_COUNT,
};

/* The stated limits of the guarantees. */
enum excuse {
    EXCUSE_NONE,
    EXCUSE_ONLY_COPY_LOST,
    EXCUSE_KEY_LOST_TO_DAMAGE,
    EXCUSE_OLD_UNTIL_REPAIRED,
    EXCUSE_NO_PEER_KNOWS_BETTER,
    EXCUSE_RETIRED_UNSEEN_WRITE,
    EXCUSE_RETIRED_LAST_MOMENTS,
    EXCUSE_NEW_PATH,
    EXCUSE_SLOW_CLOCK,
    EXCUSE_HIDDEN_BY_JUMP,
    EXCUSE_CLOCK_SET_BACK,
    EXCUSE_ASYNC_WINDOW,
    EXCUSE_EXPUNGE,
    EXCUSE_NO_DELETE_LINK,
    EXCUSE_DELETE_BY_LATER_PATH,
    EXCUSE_SPARED_BY_TRUNCATION,
    EXCUSE_AWAITS_RECONCILE,
    EXCUSE_WITHHELD,
    EXCUSE_OPERATOR_CHOICE,
    EXCUSE_COUNT,
};

/* What the product did, which shows that the histories reach its rare branches. */
enum activity {
    ACTIVITY_WRITES,
    ACTIVITY_SHIPPED,
    ACTIVITY_REAPED,
    ACTIVITY_FENCED,
    ACTIVITY_SUBTRACTED,
    ACTIVITY_RECONCILES,
    ACTIVITY_SCANS,
    ACTIVITY_LOG_OVERFLOWS,
    ACTIVITY_REFUSED_REQUESTS,
    ACTIVITY_FAILED_COMMITS,
    ACTIVITY_SEGMENTS_REWRITTEN,
    ACTIVITY_FAILOVERS,
    ACTIVITY_MESSAGES,
    ACTIVITY_MESSAGE_BYTES,
    ACTIVITY_COUNT,
};

struct finding {
    enum violation violation;
    char message[400];
};

struct outcome {
    struct finding finding; /* the first */
    uint64_t excuses[EXCUSE_COUNT];
    uint64_t activity[ACTIVITY_COUNT];
    uint64_t fingerprint; /* of every message and its time */
};

static inline bool violation_harms_data(enum violation violation)
{
    return violation >= VIOLATION_ZOMBIE && violation <= VIOLATION_MISSED_DELETE;
}

const char *violation_name(int violation);
const char *excuse_name(int excuse);
const char *activity_name(int activity);

/* Does nothing if there is a finding already. */
void finding_set(struct finding *finding, enum violation violation, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

struct story {
    struct scheduler *scheduler;
    bool is_told;
    struct outcome outcome;
};

/* Prints a line on standard output after the virtual time, if the story is told. */
void story_tell(const struct story *story, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void story_excuse(struct story *story, enum excuse excuse);

static inline bool story_has_failed(const struct story *story)
{
    return story->outcome.finding.violation != VIOLATION_NONE;
}

static inline uint64_t story_now(const struct story *story)
{
    return scheduler_now(story->scheduler);
}

static inline double in_seconds(int64_t ns)
{
    return (double)ns / (double)SECOND;
}
