#include "shipper/internal.h"

#include <inttypes.h>
#include <stdlib.h>

/* How many index entries a walk looks at in one turn of the loop. */
#define WALK_LOOKS_MAX 8192

/* About how many entries each of the first ranges of a comparison has. */
#define FIRST_RANGE_ENTRIES 1024

#define RECOUNT_DELAY_FIRST SECOND

static void clear(struct task *task)
{
    cut_clear(&task->cut);
    marks_free(&task->marks);
    key_filter_free(&task->filter);
    free(task->to_compare.list.items);
    free(task->to_list.list.items);
    free(task->wanted.items);
    *task = (struct task){0};
}

void task_abandon(struct stream *stream)
{
    struct task *task = &stream->task;
    stream->standing.owes_reconcile |= task->kind == TASK_RECONCILE;
    stream->was_interrupted |= task->kind == TASK_SCAN && task->rewind_to == 0;
    clear(task);

    /* Their verdicts would be taken for the next task's. */
    for (struct flight *flight = stream->flights; flight != NULL; flight = flight->next) {
        stream->must_reset |= flight->ranges.count > 0 && flight->state != FLIGHT_DONE;
    }

    struct error error;
    error_set(&error, ERROR_UNREACHABLE, "the link to %s was interrupted%s%s", stream->site->name,
              stream->problem[0] != '\0' ? ": " : "", stream->problem);
    verify_answer(&stream->verifications, NULL, &error);
}

/* The destination took a write that may be older than a delete it has forgotten. Once this node has
 * heard that far, a reconcile removes the write there if it lost here. */
static bool follows_late_write(const struct stream *stream, const struct marks *marks)
{
    uint64_t time = stream->peer.late_write_at;
    return time > stream->standing.late_write_handled &&
           (key_filter_passes_none(&stream->site->reach) ||
            marks_of_site(marks, stream->site->id, MARK_HELD_WRITES) >= time);
}

static bool recount_is_due(const struct stream *stream)
{
    return stream->stats.withheld > 0 &&
           shipper_steady(stream->keyspace->shipper) >= stream->recount_at;
}

static bool reconcile_is_due(struct stream *stream, const struct store_history *history)
{
    struct env *env = stream->keyspace->env;
    const struct standing *standing = &stream->standing;
    uint64_t now = env->wall_ns(env);
    uint64_t since = now > standing->reconciled_at ? now - standing->reconciled_at
                                                   : standing->reconciled_at - now;
    if (standing->owes_reconcile || since >= stream->destination->config->reconcile_period_ns ||
        follows_late_write(stream, history->durable_marks) || recount_is_due(stream)) {
        return true;
    }

    /* A scan that was interrupted would ship it all again, where a reconcile finds its place. */
    return stream_has_gap(stream) && (stream->owed_after == 0 || stream->was_interrupted ||
                                      stream->owed_after < history->reaped_through);
}

static Ship__Mode mode_of(const struct stream *stream)
{
    if (stream->standing.withholds) {
        return SHIP__MODE__WITHHOLD;
    }
    return stream->overrules_doubt ? SHIP__MODE__OVERRULE : SHIP__MODE__SUBTRACT;
}

static void begin(struct stream *stream, int kind, const struct store_history *history)
{
    struct task *task = &stream->task;
    struct standing *standing = &stream->standing;
    task->kind = kind;
    task->mode = kind == TASK_VERIFY ? SHIP__MODE__VERIFY : mode_of(stream);
    task->is_walking = kind != TASK_VERIFY;
    while (history->entries >> task->first_bits > FIRST_RANGE_ENTRIES) {
        task->first_bits++;
    }
    key_filter_copy(&task->filter, &standing->filter);
    if (kind == TASK_VERIFY) {
        key_filter_keep(&task->filter, duty_awaited_partitions(stream));
        for (size_t i = 0; i < stream->verifications.list.count; i++) {
            stream->verifications.list.items[i].is_served = true;
        }
        return;
    }

    task->cut.time = history->durable_clock;
    marks_encode(history->durable_marks, &task->cut.marks);
    marks_copy(&task->marks, history->durable_marks);
    marks_restrict(&task->marks, &standing->filter, standing->ships_deletes);
    task->rewind_to = standing->rewind_to;
    if (kind == TASK_RECONCILE) {
        standing->owes_reconcile = false;
        if (follows_late_write(stream, history->durable_marks)) {
            standing->late_write_handled = stream->peer.late_write_at;
        }
    }
}

/* A task's cut must be of this origin, and late enough to close the gap. */
static bool can_fix_cut(const struct stream *stream, const struct store_history *history)
{
    return history->durable_clock >= history->born &&
           history->durable_clock >= history->reaped_through &&
           history->durable_clock >= stream->lanes.opened_at &&
           history->durable_clock >= stream->keyspace->marks_settle_at;
}

void task_begin_if_due(struct stream *stream)
{
    struct store_history history = store_history(stream->keyspace->store);
    if (stream->task.kind != TASK_NONE || !can_fix_cut(stream, &history)) {
        return;
    }

    /* A verification waits for a gap to close, but not for the next routine reconcile. */
    if (stream->verifications.list.count > 0 && !stream_has_gap(stream) &&
        !stream->standing.owes_reconcile) {
        begin(stream, TASK_VERIFY, &history);
    } else if (reconcile_is_due(stream, &history)) {
        begin(stream, TASK_RECONCILE, &history);
    } else if (stream_has_gap(stream) || stream->standing.rewind_to != 0) {
        begin(stream, TASK_SCAN, &history);
    }
}

static bool walk_ships(const struct stream *stream, const struct store_item *item)
{
    const struct task *task = &stream->task;
    if (task->rewind_to != 0 && item->version.stamp >= task->rewind_to) {
        return batch_passes(stream, item);
    }
    bool is_compared = task->kind == TASK_RECONCILE && scope_has(task_scope(task), item);
    return !is_compared && batch_owes(stream, item);
}

static void walk(struct flight *flight)
{
    struct stream *stream = flight->stream;
    struct task *task = &stream->task;
    for (size_t looks = 0; looks < WALK_LOOKS_MAX && !batch_is_full(flight); looks++) {
        struct store_item item;
        enum store_result result =
            store_next_item(stream->keyspace->store, &task->walk_cursor, &item);
        if (result == STORE_FAILED) {
            task->is_walking = false;
            return;
        }
        if (result == STORE_OK && walk_ships(stream, &item)) {
            batch_add(flight, &item);
        }
    }
}

static bool has_work(const struct task *task)
{
    return task->is_walking || task->wanted.count > 0 ||
           (task->kind != TASK_SCAN && !task_has_compared_all(task));
}

bool task_fill(struct flight *flight)
{
    struct stream *stream = flight->stream;
    struct task *task = &stream->task;
    bool moves = task->is_walking || task->wanted.count > 0;
    while (task->wanted.count > 0 && !batch_is_full(flight)) {
        struct store_item item;
        if (store_find_item(stream->keyspace->store, &task->wanted.items[--task->wanted.count],
                            &item) &&
            batch_passes(stream, &item)) {
            batch_add(flight, &item);
        }
    }
    if (task->is_walking) {
        walk(flight);
    }
    return moves || (task->kind != TASK_NONE && !has_work(task) && task->compared_until == 0);
}

/* A record that was overwritten during a reconcile has left its scope, yet the cut covers the old
 * version. So the cut waits until the lanes have shipped the new one. */
static bool awaits_lanes(struct stream *stream)
{
    struct task *task = &stream->task;
    if (task->compared_until == 0) {
        task->compared_until = store_last_stamp(stream->keyspace->store);
        store_heartbeat(stream->keyspace->store);
    }
    return stream->lanes.relay.through < task->compared_until;
}

/* What is withheld at one destination may yet travel to another. */
static bool withholds_any(const struct keyspace *keyspace)
{
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        if (keyspace->streams.items[i]->stats.withheld > 0) {
            return true;
        }
    }
    return false;
}

/* Withheld records may go without an operator: by a truncation that was still on its way, or by a
 * repair within the destination's own cluster. So they are counted again, ever more rarely. */
static void note_withheld(struct stream *stream, uint64_t withheld)
{
    if (withheld > 0 && withheld != stream->stats.withheld) {
        stream_log(stream, LOG_WARNING, WITHHELD_PROBLEM, withheld, stream->site->home,
                   stream->site->home);
    } else if (withheld == 0 && stream->stats.withheld > 0) {
        stream_log(stream, LOG_INFO, "no records are withheld there any more");
    }

    uint64_t delay =
        stream->stats.withheld == 0 ? RECOUNT_DELAY_FIRST : 2 * stream->recount_delay_ns;
    stream->recount_delay_ns = MIN(delay, stream->destination->config->reconcile_period_ns);
    stream->recount_at = shipper_steady(stream->keyspace->shipper) + stream->recount_delay_ns;
    stream->stats.withheld = withheld;
}

static void end_reconcile(struct stream *stream)
{
    struct task *task = &stream->task;
    struct standing *standing = &stream->standing;
    struct env *env = stream->keyspace->env;
    uint64_t only_there = task->found.only_there;
    standing->reconciled_at = env->wall_ns(env);
    stream->reconciled_through = task->cut.time;
    stream->stats.reconciles++;

    if (task->mode != SHIP__MODE__SUBTRACT && !standing->owes_reconcile) {
        stream->overrules_doubt = false;
    }

    bool only_counted = task->mode == SHIP__MODE__WITHHOLD;
    stream->has_only_counted = only_counted;
    if (only_there > 0 && !only_counted) {
        stream_log(stream, LOG_INFO, "a reconcile removed %" PRIu64 " deleted records there",
                   only_there);
    }
    note_withheld(stream, task->doubtful + (only_counted && standing->withholds ? only_there : 0));
    if (only_counted && only_there == 0 && !task->has_listed_loss && !standing->owes_reconcile &&
        stream->keyspace->is_settled && !withholds_any(stream->keyspace)) {
        standing->withholds = false;
        standing->fears_loss = false;
    }
}

void task_hand_over(struct flight *flight, bool is_whole)
{
    struct stream *stream = flight->stream;
    struct task *task = &stream->task;
    if (task->kind == TASK_NONE || has_work(task) ||
        (task->kind == TASK_RECONCILE && awaits_lanes(stream))) {
        return;
    }
    if (task->kind == TASK_VERIFY) {
        struct verify_report report = task->found;
        clear(task);
        verify_answer(&stream->verifications, &report, NULL);
        return;
    }

    if (task->kind == TASK_RECONCILE) {
        end_reconcile(stream);
    } else {
        stream->stats.scans++;
    }
    if (stream->standing.rewind_to == task->rewind_to) {
        stream->standing.rewind_to = 0;
    }

    stream->was_interrupted = false;
    stream->owed_after = MAX(stream->owed_after, task->cut.time);
    flight->ends_task = is_whole;
    if (is_whole) {
        cut_take(&flight->reached, &task->cut);
    }
    clear(task);
}
