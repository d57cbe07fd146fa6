#include "store/internal.h"

#define TIGHT_LWM_PERCENT 95
#define SUMMARY_RETRY_DELAY SECOND

/* The newest segment is left alone until writes have stopped for this long. */
#define IDLE_DELAY SECOND

/* Half of `erase-within` is spent waiting, so that one rewrite serves many deletes. The other half
 * is for the work. */
#define ERASE_WAIT_SHARE 2

static uint64_t earlier(uint64_t time, uint64_t other)
{
    return time == 0 || (other != 0 && other < time) ? other : time;
}

static void set_unerased_since(struct store *store, uint64_t time)
{
    if (store->defrag.unerased_since != time) {
        store->defrag.unerased_since = time;
        store->history.state_changed = true;
    }
}

void defrag_stain_garbage(struct store *store, uint64_t time)
{
    store->defrag.unplaced_stain = earlier(store->defrag.unplaced_stain, time);
    set_unerased_since(store, earlier(store->defrag.unerased_since, time));
}

void defrag_stain(struct store *store, const struct entry *entry, uint64_t time)
{
    struct segment *segment = ledger_segment(store, entry);
    if (segment != NULL) {
        segment->stained_at = earlier(segment->stained_at, time);
        set_unerased_since(store, earlier(store->defrag.unerased_since, time));
    }
    /* The older copies of a tombstone were noted when it was made. */
    if (entry_is_live(entry) && entry->copies > 1) {
        defrag_stain_garbage(store, time);
    }
}

static void place_stains(struct store *store)
{
    uint64_t oldest = 0;
    for (size_t i = 0; i < store->segments.by_id.count; i++) {
        struct segment *segment = store->segments.by_id.items[i];
        if (segment_has_garbage(segment)) {
            segment->stained_at = earlier(segment->stained_at, store->defrag.unplaced_stain);
        }
        oldest = earlier(oldest, segment->stained_at);
    }
    store->defrag.unplaced_stain = 0;
    set_unerased_since(store, oldest);
}

void defrag_erase_now(struct store *store)
{
    place_stains(store);
    for (size_t i = 0; i < store->segments.by_id.count; i++) {
        struct segment *segment = store->segments.by_id.items[i];
        segment->urgent = segment->stained_at != 0;
        segment->retry_at = 0;
    }
    defrag_upkeep(store);
}

bool defrag_is_erasing(const struct store *store)
{
    for (size_t i = 0; i < store->segments.by_id.count; i++) {
        if (store->segments.by_id.items[i]->urgent) {
            return true;
        }
    }
    return false;
}

static uint64_t percent_needed(const struct segment *segment)
{
    return segment->needed_bytes * 100 / MAX(segment_disk_bytes(segment), 1);
}

static bool must_go(const struct store *store, const struct segment *segment, uint64_t now)
{
    /* Trusted time may leave out how long the node was down, and erasing early does no harm. */
    if (segment->stained_at != 0 && segment->stained_at <= store->defrag.started_at) {
        uint64_t wall = store->env->wall_ns(store->env);
        now = MAX(now, wall);
    }

    uint64_t wait = store->config->erase_within_ns / ERASE_WAIT_SHARE;
    return segment->urgent || segment->damaged ||
           (segment->stained_at != 0 && now >= segment->stained_at + wait);
}

static bool is_sparse(const struct store *store, const struct segment *segment, bool is_tight)
{
    uint64_t percent = percent_needed(segment);
    uint64_t lwm = store->config->defrag_lwm_pct;
    if (!segment_has_garbage(segment)) {
        /* It is all records and control frames. Only a great share of those is worth a rewrite. */
        return segment->needed_count == 0 || percent < MIN(lwm, 50);
    }
    return segment->needed_count == 0 || percent < (is_tight ? MAX(lwm, TIGHT_LWM_PERCENT) : lwm);
}

static struct segment *choose_segment(struct store *store, uint64_t now)
{
    bool is_tight =
        space_disk_is_tight(store) || (store->defrag.was_tight && !space_disk_has_eased(store));
    store->defrag.was_tight = is_tight;
    bool puts_off = !is_tight && pace_puts_off(store);
    uint64_t steady = store_steady(store);
    struct segment *best = NULL;
    uint64_t best_rank = UINT64_MAX;

    for (size_t i = 0, count = segments_full_count(&store->segments); i < count; i++) {
        struct segment *segment = store->segments.by_id.items[i];
        bool must = must_go(store, segment, now);
        bool is_worth_it =
            puts_off ? segment->needed_count == 0 : is_sparse(store, segment, is_tight);
        if (segment == store->defrag.summarizing || steady < segment->retry_at ||
            (!must && !is_worth_it)) {
            continue;
        }
        /* Those with a deadline come first, unless room is short. Then the emptiest. */
        uint64_t rank = percent_needed(segment) + (must || is_tight ? 0 : 100);
        if (rank < best_rank) {
            best = segment;
            best_rank = rank;
        }
    }
    return best;
}

static bool should_close_newest(struct store *store, uint64_t now)
{
    const struct segment *newest = segments_newest(&store->segments);
    if (newest == NULL || newest->durable_size == 0 || store->journal.is_failing) {
        return false;
    }

    bool is_tight = space_disk_is_tight(store);
    bool is_idle = store_steady(store) - store->journal.last_record_at >= IDLE_DELAY;
    return must_go(store, newest, now) || ((is_idle || is_tight) && segment_has_garbage(newest) &&
                                           is_sparse(store, newest, is_tight));
}

static void summary_work(void *context)
{
    struct store *store = context;
    struct segment *segment = store->defrag.summarizing;
    struct error error;
    store->defrag.summary_written =
        disk_replace_file(store->disk, store->folder, segment_summary_name(segment).text,
                          buffer_slice(&segment->summary.bytes), &error);
}

/* A summary that cannot be written stays in memory. The next start would scan the segment. */
static void summary_done(void *context)
{
    struct store *store = context;
    struct defrag *defrag = &store->defrag;
    store_job_ended(store);
    if (defrag->summary_written) {
        buffer_free(&defrag->summarizing->summary.bytes);
    } else {
        defrag->next_summary_try = store_steady(store) + SUMMARY_RETRY_DELAY;
    }
    segment_release(defrag->summarizing, store->disk);
    defrag->summarizing = NULL;
    defrag_upkeep(store);
}

static void write_next_summary(struct store *store)
{
    struct defrag *defrag = &store->defrag;
    if (defrag->summarizing != NULL || store->space.disk_is_full ||
        store_steady(store) < defrag->next_summary_try) {
        return;
    }

    for (size_t i = 0, count = segments_full_count(&store->segments); i < count; i++) {
        struct segment *segment = store->segments.by_id.items[i];
        if (segment->summary.bytes.size > 0 && !segment->damaged &&
            segment != store->rewrite.segment) {
            summary_finish(&segment->summary, segment_seed(segment), segment->size);
            defrag->summarizing = segment_hold(segment);
            defrag->summary_job =
                (struct job){.work = summary_work, .done = summary_done, .context = store};
            store_submit(store, LANE_BACKGROUND, &defrag->summary_job);
            return;
        }
    }
}

void defrag_upkeep(struct store *store)
{
    if (!store->running) {
        return;
    }
    place_stains(store);

    if (!store->rewrite.under_way && !store->journal.broken) {
        uint64_t now = hybrid_clock_trusted(&store->clock);
        struct segment *segment = choose_segment(store, now);
        const struct segment *newest = segments_newest(&store->segments);

        /* What is moved into a segment that must go would only be moved again. */
        if (should_close_newest(store, now) && (segment == NULL || must_go(store, newest, now))) {
            journal_roll(store);
        }
        if (segment != NULL) {
            rewrite_begin(store, segment);
        }
    }
    write_next_summary(store);
}
