#include "shipper/internal.h"

#define ASKING_TIME_MAX (2 * SECOND)
#define REFILL_SILENCE_MAX (5 * SECOND)
#define POLL_PERIOD (10 * MILLISECOND)

static bool knows_of_lost_writes(const struct stream *stream, const struct marks *mine)
{
    const struct marks *theirs = &stream->peer.marks;
    for (struct mark_walk walk = {0}; marks_next(theirs, &walk);) {
        const struct mark_row *row = walk.row;
        const struct mark_row *own = marks_row(mine, walk.group);
        for (size_t m = 0; m < row->marks.count; m++) {
            const struct mark *mark = &row->marks.items[m];
            if (origin_site(mark->origin) == stream->keyspace->own->id &&
                mark->origin != stream->keyspace->origin &&
                mark->stamps[MARK_SEEN] > mark_row_get(own, mark->origin, MARK_WRITES)) {
                return true;
            }
        }
    }
    return false;
}

void readiness_hear(struct stream *stream, bool has_records, uint64_t its_ship_time)
{
    struct keyspace *keyspace = stream->keyspace;
    if (keyspace->shipper->readiness.is_ready || stream->refill_until != 0 ||
        stream->destination == &keyspace->shipper->home ||
        key_filter_passes_none(&stream->site->reach)) {
        return;
    }

    const struct marks *mine = store_history(keyspace->store).durable_marks;
    uint64_t heard = marks_of_site(mine, stream->site->id, MARK_HELD_WRITES);
    if ((heard == 0 && has_records) || heard < its_ship_time ||
        knows_of_lost_writes(stream, mine)) {
        stream->refill_until =
            MAX(marks_of_site(&stream->peer.marks, stream->site->id, MARK_HELD), 1);
        keyspace->shipper->readiness.progress_at = shipper_steady(keyspace->shipper);
        stream_log(stream, LOG_INFO,
                   "it has data that this node lacks; clients wait for the refill");
    }
}

static uint64_t heard_through(const struct stream *stream)
{
    const struct marks *mine = store_history(stream->keyspace->store).durable_marks;
    return marks_of_site(mine, stream->site->id, MARK_HELD_WRITES);
}

static bool awaits_refill(const struct stream *stream)
{
    return heard_through(stream) < stream->refill_until &&
           !key_filter_passes_none(&stream->site->reach);
}

/* The everyday traffic of other sites is no sign that the refill goes on. */
void readiness_note_repair(struct keyspace *keyspace, uint32_t site, bool has_records)
{
    struct shipper *shipper = keyspace->shipper;
    const struct stream *back = keyspace_stream_to(keyspace, site);
    if (!shipper->readiness.is_ready && (has_records || (back != NULL && awaits_refill(back)))) {
        shipper->readiness.progress_at = shipper_steady(shipper);
    }
}

static void check(void *context)
{
    struct shipper *shipper = context;
    struct readiness *readiness = &shipper->readiness;
    bool is_asking = false;
    bool is_refilling = false;
    uint64_t heard_sum = 0;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        for (size_t s = 0; s < keyspace->streams.count; s++) {
            const struct stream *stream = keyspace->streams.items[s];
            is_asking = is_asking || !stream->was_greeted;
            if (awaits_refill(stream)) {
                is_refilling = true;
                heard_sum += heard_through(stream);
            }
        }
    }

    uint64_t now = shipper_steady(shipper);
    if (heard_sum != readiness->heard_sum) {
        readiness->heard_sum = heard_sum;
        readiness->progress_at = now;
    }
    if ((is_asking && now - readiness->started_at < ASKING_TIME_MAX) ||
        (is_refilling && now - readiness->progress_at < REFILL_SILENCE_MAX)) {
        shipper->env->timer_start(readiness->timer, POLL_PERIOD);
        return;
    }
    if (is_refilling) {
        log_warning(shipper->env->log, "the refill has stopped; this node serves what it has");
    }
    readiness->is_ready = true;
}

void readiness_start(struct shipper *shipper)
{
    shipper->readiness.started_at = shipper_steady(shipper);
    shipper->readiness.timer = shipper->env->timer_new(shipper->env, check, shipper);
    check(shipper);
}

bool shipper_is_ready(const struct shipper *shipper)
{
    return shipper->readiness.is_ready;
}
