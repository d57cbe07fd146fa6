#include "store/hold.h"

#include "store/rules.h"

struct check {
    const struct hold_rule *rule;
    const struct hold_subject *subject;
    bool (*visit)(void *context, const struct hold *hold);
    void *context;
    bool held;
    bool stopped;
};

const char *hold_reason_name(enum hold_reason reason)
{
    static const char *const names[HOLD_REASON_COUNT] = {
        "not-shipped", "awaiting-writer", "too-young", "older-copy", "migrating",
    };
    return names[reason];
}

static void report(struct check *check, enum hold_reason reason, const char *name, uint64_t time)
{
    check->held = true;
    if (!check->stopped) {
        check->stopped = !check->visit(check->context, &(struct hold){reason, name, time});
    }
}

static void check_shipped(struct check *check)
{
    const struct reap_limits *limits = check->rule->limits;
    for (size_t i = 0; i < limits->destination_count; i++) {
        const struct reap_destination *destination = &limits->destinations[i];
        if (destination->last_ship_time < check->subject->applied) {
            report(check, HOLD_NOT_SHIPPED, destination->name, destination->last_ship_time);
        }
    }
}

/* The time up to which the fence stops every write of a site to a set. The site must have been
 * heard that far, and nothing that any origin of it is known to have written may be uncovered: a
 * backup could hold such a write. */
static uint64_t settled_in_row(const struct mark_row *row, uint32_t site, bool is_own)
{
    uint64_t settled = is_own ? UINT64_MAX : mark_row_of_site(row, site, MARK_HELD_WRITES);
    for (size_t i = 0; i < row->marks.count; i++) {
        const struct mark *mark = &row->marks.items[i];
        if (origin_site(mark->origin) != site) {
            continue;
        }
        uint64_t covered = mark_row_get(row, mark->origin, MARK_WRITES);
        if (covered < mark->stamps[MARK_SEEN]) {
            settled = MIN(settled, covered);
        }
    }
    return settled;
}

static uint64_t settled_in_group(const struct check *check, const struct reap_writer *writer,
                                 struct key_group group)
{
    if (!key_filter_passes(writer->reach, group)) {
        return UINT64_MAX;
    }
    return settled_in_row(marks_row(check->rule->marks, group), writer->site,
                          writer->site == check->rule->own_site);
}

/* A truncation spans groups. Those that no row and no filter tells apart are all alike. */
static uint64_t settled_in_reach(const struct check *check, const struct reap_writer *writer)
{
    struct marks marks = {0};
    struct key_filter reach = {.blocked = check->rule->dropped};
    key_filter_narrow(&reach, check->subject->reach);
    marks_copy(&marks, check->rule->marks);
    marks_split(&marks, &reach);
    marks_split(&marks, writer->reach);

    uint64_t settled = UINT64_MAX;
    for (struct mark_walk walk = {0}; marks_next(&marks, &walk);) {
        if (key_filter_passes(&reach, walk.group)) {
            settled = MIN(settled, settled_in_group(check, writer, walk.group));
        }
    }
    key_filter_free(&reach);
    marks_free(&marks);
    return settled;
}

static void check_writer(struct check *check, const struct reap_writer *writer)
{
    const struct hold_subject *subject = check->subject;
    uint64_t settled = subject->reach != NULL ? settled_in_reach(check, writer)
                                              : settled_in_group(check, writer, subject->group);

    /* An expiry has the stamp of its write, and counts from when it took effect. */
    uint64_t deleted_at = subject->cause == RECORD_EXPIRED ? subject->applied : subject->stamp;
    if (settled < deleted_at) {
        report(check, HOLD_AWAITING_WRITER, writer->name, settled);
    }
}

static void check_writers(struct check *check)
{
    const struct hold_rule *rule = check->rule;
    for (size_t i = 0; i < rule->limits->writer_count && !check->stopped; i++) {
        check_writer(check, &rule->limits->writers[i]);
    }

    /* A node that lost its disk waits for what its own site wrote before. */
    const struct key_filter all = {0};
    check_writer(check, &(struct reap_writer){rule->own_name, rule->own_site, &all});
}

static void check_age(struct check *check)
{
    const struct hold_rule *rule = check->rule;
    uint64_t eligible_at = check->subject->applied + rule->eligible_age;
    if (rule->eligible_age > 0 && check->subject->cause != RECORD_EVICTED &&
        rule->now < eligible_at) {
        report(check, HOLD_TOO_YOUNG, NULL, eligible_at);
    }
}

bool hold_check(const struct hold_rule *rule, const struct hold_subject *subject,
                bool (*visit)(void *context, const struct hold *hold), void *context)
{
    struct check check = {rule, subject, visit, context, false, false};
    if (RULE_HOLDS(RULE_LAST_SHIP_TIME)) {
        check_shipped(&check);
    }
    if (subject->cause == RECORD_EXPUNGED) {
        return check.held;
    }

    if (RULE_HOLDS(RULE_AWAITING_WRITER) && !check.stopped) {
        check_writers(&check);
    }
    check_age(&check);
    if (RULE_HOLDS(RULE_OLDER_COPY) && subject->hides_copy) {
        report(&check, HOLD_OLDER_COPY, NULL, 0);
    }
    if (rule->limits->migrating) {
        report(&check, HOLD_MIGRATING, NULL, 0);
    }
    return check.held;
}
