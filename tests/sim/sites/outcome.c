#include "tests/sim/sites/outcome.h"

#include <stdarg.h>
#include <stdio.h>

const char *violation_name(int violation)
{
    static const char *const names[VIOLATION_COUNT] = {
        [VIOLATION_NONE] = "none",
        [VIOLATION_ZOMBIE] = "zombie",
        [VIOLATION_LOSS] = "loss",
        [VIOLATION_WRONG_RECORD] = "wrong-record",
        [VIOLATION_STALE_STAMP] = "stale-stamp",
        [VIOLATION_SPLIT] = "split",
        [VIOLATION_UNDELIVERED] = "undelivered",
        [VIOLATION_MISSED_DELETE] = "missed-delete",
        [VIOLATION_TOMBSTONES] = "tombstones",
        [VIOLATION_NOISE] = "noise",
        [VIOLATION_STUCK] = "stuck",
        [VIOLATION_WITHHELD] = "withheld-without-cause",
        [VIOLATION_UNEVEN] = "uneven",
        [VIOLATION_MARKS] = "marks",
        [VIOLATION_EXPECTATION] = "expectation",
        [VIOLATION_CRASH] = "crash",
    };
    return names[violation];
}

const char *excuse_name(int excuse)
{
    static const char *const names[EXCUSE_COUNT] = {
        [EXCUSE_NONE] = "none",
        [EXCUSE_ONLY_COPY_LOST] = "only-copy-lost",
        [EXCUSE_KEY_LOST_TO_DAMAGE] = "key-lost-to-damage",
        [EXCUSE_OLD_UNTIL_REPAIRED] = "old-until-repaired",
        [EXCUSE_NO_PEER_KNOWS_BETTER] = "no-peer-knows-better",
        [EXCUSE_RETIRED_UNSEEN_WRITE] = "retired-unseen-write",
        [EXCUSE_RETIRED_LAST_MOMENTS] = "retired-last-moments",
        [EXCUSE_NEW_PATH] = "new-path",
        [EXCUSE_SLOW_CLOCK] = "slow-clock",
        [EXCUSE_HIDDEN_BY_JUMP] = "hidden-by-jump",
        [EXCUSE_CLOCK_SET_BACK] = "clock-set-back",
        [EXCUSE_ASYNC_WINDOW] = "async-window",
        [EXCUSE_EXPUNGE] = "expunge",
        [EXCUSE_NO_DELETE_LINK] = "no-delete-link",
        [EXCUSE_DELETE_BY_LATER_PATH] = "delete-by-later-path",
        [EXCUSE_SPARED_BY_TRUNCATION] = "spared-by-truncation",
        [EXCUSE_AWAITS_RECONCILE] = "awaits-reconcile",
        [EXCUSE_WITHHELD] = "withheld",
        [EXCUSE_OPERATOR_CHOICE] = "operator-choice",
    };
    return names[excuse];
}

const char *activity_name(int activity)
{
    static const char *const names[ACTIVITY_COUNT] = {
        [ACTIVITY_WRITES] = "acknowledged-writes",
        [ACTIVITY_SHIPPED] = "shipped",
        [ACTIVITY_REAPED] = "reaped",
        [ACTIVITY_FENCED] = "fenced",
        [ACTIVITY_SUBTRACTED] = "subtracted",
        [ACTIVITY_RECONCILES] = "reconciles",
        [ACTIVITY_SCANS] = "scans",
        [ACTIVITY_LOG_OVERFLOWS] = "log-overflows",
        [ACTIVITY_REFUSED_REQUESTS] = "refused-requests",
        [ACTIVITY_FAILED_COMMITS] = "failed-commits",
        [ACTIVITY_SEGMENTS_REWRITTEN] = "segments-rewritten",
        [ACTIVITY_FAILOVERS] = "failovers",
        [ACTIVITY_MESSAGES] = "messages",
        [ACTIVITY_MESSAGE_BYTES] = "message-bytes",
    };
    return names[activity];
}

void finding_set(struct finding *finding, enum violation violation, const char *format, ...)
{
    if (finding->violation != VIOLATION_NONE) {
        return;
    }
    finding->violation = violation;

    va_list arguments;
    va_start(arguments, format);
    vsnprintf(finding->message, sizeof finding->message, format, arguments);
    va_end(arguments);
}

void story_tell(const struct story *story, const char *format, ...)
{
    if (!story->is_told) {
        return;
    }
    printf("%10.6f ", in_seconds((int64_t)story_now(story)));

    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);

    putchar('\n');
    fflush(stdout);
}

void story_excuse(struct story *story, enum excuse excuse)
{
    story->outcome.excuses[excuse]++;
    story_tell(story, "        excused: %s", excuse_name(excuse));
}
