#include "shipper/succession.h"

#include "shipper/internal.h"
#include "shipper/placement.h"

#define ORIGINS_BEFORE_FOLDING 8

struct settling {
    struct keyspace *keyspace;
    struct store_history history;
    struct marks raised; /* the store's marks, with what this node now claims */
    bool has_closed;
    bool has_folded;
    bool awaits_writer;
    bool is_newly_placed;
};

/* Each site that can send this set must have made a cut after it learnt of a site's present start,
 * since from then on it takes nothing from an earlier one. */
static bool has_heard_from_all(const struct settling *settling, struct key_group group,
                               const struct site *successor)
{
    const struct sites *sites = &settling->keyspace->sites;
    const struct mark_row *row = marks_row(settling->history.durable_marks, group);
    for (size_t i = 0; i < sites->rows.count; i++) {
        const struct site *site = sites->rows.items[i];
        if (!key_filter_passes(&site->reach, group)) {
            continue;
        }
        bool has_learnt = site == successor || site_knows_origin(site, successor->origin);
        if (!has_learnt || mark_row_get(row, site->origin, MARK_HELD_WRITES) < site->as_of) {
            return false;
        }
    }
    return true;
}

static bool is_earlier_start(const struct site *site, uint64_t origin)
{
    return origin_site(origin) == site->id && origin != floor_origin(site->id) &&
           origin != site->origin;
}

static void close_origins(struct settling *settling, struct key_group group,
                          const struct site *site)
{
    const struct mark_row *row = marks_row(settling->history.durable_marks, group);
    bool has_deletes =
        site == settling->keyspace->own || key_filter_passes(&site->delete_reach, group);
    for (size_t i = 0; i < row->marks.count; i++) {
        uint64_t origin = row->marks.items[i].origin;
        uint64_t seen = row->marks.items[i].stamps[MARK_SEEN];
        if (is_earlier_start(site, origin) && seen > mark_row_get(row, origin, MARK_WRITES)) {
            marks_raise(&settling->raised, group, origin, MARK_WRITES, seen);
            marks_raise(&settling->raised, group, origin, MARK_CHANGES, has_deletes ? seen : 0);
            settling->has_closed = true;
        }
    }
}

/* Whether a node of the same site can still pass on a former holder's writes and deletes. */
static bool has_heir(const struct keyspace *keyspace, const struct site *former,
                     struct key_group group, bool *with_deletes)
{
    bool has_any = strcmp(former->home, keyspace->own->home) == 0;
    *with_deletes = has_any;
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        const struct site *site = keyspace->sites.rows.items[i];
        if (strcmp(site->home, former->home) == 0) {
            has_any = has_any || key_filter_passes(&site->reach, group);
            *with_deletes = *with_deletes || key_filter_passes(&site->delete_reach, group);
        }
    }
    return has_any;
}

/* All that a node wrote while it held a partition is closed, and folded under its floor. */
static void close_former_holder(struct settling *settling, struct key_group group,
                                const struct site *site)
{
    const struct mark_row *row = marks_row(settling->history.durable_marks, group);
    uint64_t seen = mark_row_of_site(row, site->id, MARK_SEEN);
    bool with_deletes;
    if (seen == 0 || !has_heir(settling->keyspace, site, group, &with_deletes)) {
        return;
    }

    for (size_t i = 0; i < row->marks.count; i++) {
        const struct mark *mark = &row->marks.items[i];
        settling->has_closed |=
            origin_site(mark->origin) == site->id &&
            mark->stamps[MARK_SEEN] > mark_row_get(row, mark->origin, MARK_WRITES);
    }
    uint64_t floor = floor_origin(site->id);
    marks_raise(&settling->raised, group, floor, MARK_CHANGES, with_deletes ? seen : 0);
    settling->has_folded |= marks_raise(&settling->raised, group, floor, MARK_WRITES, seen);
}

/* The floor stays below any stamp that a node of this site could still give, after a wipe and with
 * a slow clock. */
static uint64_t highest_floor(const struct settling *settling)
{
    const struct keyspace *keyspace = settling->keyspace;
    uint64_t margin = 2 * keyspace->shipper->config->max_clock_skew_ns;
    uint64_t now = MIN(keyspace->env->wall_ns(keyspace->env), store_last_stamp(keyspace->store));
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        if (stream->site->retired_at == 0 && stream->durable_ship_time < settling->history.born) {
            return 0;
        }
    }
    return now <= margin ? 0 : MIN(settling->history.born - 1, now - margin);
}

static void fold_origins(struct settling *settling, struct key_group group)
{
    const struct mark_row *row = marks_row(&settling->raised, group);
    uint64_t floor = highest_floor(settling);
    size_t count = 0;
    bool drops_any = false;
    for (size_t i = 0; i < row->marks.count; i++) {
        if (is_earlier_start(settling->keyspace->own, row->marks.items[i].origin)) {
            count++;
            drops_any = drops_any || row->marks.items[i].stamps[MARK_SEEN] <= floor;
        }
    }

    /* A cluster's origins are in the marks once for each group of partitions, so it keeps none. */
    bool is_clustered = config_is_clustered(settling->keyspace->shipper->config);
    if ((is_clustered || count > ORIGINS_BEFORE_FOLDING) && drops_any) {
        uint64_t origin = floor_origin(settling->keyspace->own->id);
        marks_raise(&settling->raised, group, origin, MARK_CHANGES, floor);
        settling->has_folded |= marks_raise(&settling->raised, group, origin, MARK_WRITES, floor);
    }
}

static void withhold(struct stream *stream)
{
    stream->standing.withholds = true;
    stream->standing.fears_loss = true;
    stream->standing.owes_reconcile = true;
}

/* No task begins until the marks, and the standings that go with them, are durable. */
static void settle_marks(struct keyspace *keyspace)
{
    store_heartbeat(keyspace->store);
    store_save_annex(keyspace->store);
    keyspace->marks_settle_at = store_last_stamp(keyspace->store);
}

/* Whether `after` covers more than `before` of an origin that `witness` has seen further. */
static bool newly_covers(const struct mark_row *witness, const struct mark_row *before,
                         const struct mark_row *after)
{
    for (size_t i = 0; i < witness->marks.count; i++) {
        const struct mark *mark = &witness->marks.items[i];
        uint64_t covered = mark_row_get(before, mark->origin, MARK_CHANGES);
        if (mark->stamps[MARK_SEEN] > covered &&
            mark_row_get(after, mark->origin, MARK_CHANGES) > covered) {
            return true;
        }
    }
    return false;
}

/* A destination with no path back may hold writes that this node lacks, and now claims to
 * reflect. They must not be taken for deleted. A path without deletes is not enough: it also drops
 * the writes that were deleted along it. */
static void protect_lost_writes(struct settling *settling, struct stream *stream,
                                struct key_group group)
{
    const struct mark_row *theirs = marks_row(&stream->peer.marks, group);
    const struct mark_row *before = marks_row(settling->history.durable_marks, group);
    const struct mark_row *after = marks_row(&settling->raised, group);
    if (key_filter_passes(&stream->site->delete_reach, group)) {
        return;
    }

    /* Its marks may be a moment old, so what this node has seen counts as if it had. */
    bool is_shipped = key_filter_passes(&stream->standing.filter, group);
    if (newly_covers(theirs, before, after) ||
        (is_shipped && newly_covers(before, before, after))) {
        withhold(stream);
    }
}

static void settle_group(struct settling *settling, struct key_group group)
{
    struct keyspace *keyspace = settling->keyspace;
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        const struct site *site = keyspace->sites.rows.items[i];
        bool is_own = site == keyspace->own;
        if (!is_own && settling->is_newly_placed &&
            !partitions_have(&site->held, group.partition)) {
            close_former_holder(settling, group, site);
        }
        if (!is_own && !key_filter_passes(&site->reach, group)) {
            continue;
        }
        if (!has_heard_from_all(settling, group, site)) {
            settling->awaits_writer |= is_own;
            continue;
        }
        close_origins(settling, group, site);
        if (is_own) {
            fold_origins(settling, group);
        }
    }

    for (size_t i = 0; i < keyspace->streams.count; i++) {
        protect_lost_writes(settling, keyspace->streams.items[i], group);
    }
}

static bool lacks_own_writes(const struct keyspace *keyspace, const struct mark_row *known,
                             const struct mark_row *mine)
{
    for (size_t i = 0; i < known->marks.count; i++) {
        const struct mark *mark = &known->marks.items[i];
        if (is_earlier_start(keyspace->own, mark->origin) &&
            mark->stamps[MARK_SEEN] > mark_row_get(mine, mark->origin, MARK_WRITES)) {
            return true;
        }
    }
    return false;
}

static void protect_own_writes(struct keyspace *keyspace, struct stream *stream,
                               const struct marks *cut)
{
    const struct marks *mine = store_history(keyspace->store).durable_marks;
    struct marks known = {0};
    marks_copy(&known, mine);
    marks_merge(&known, cut);
    marks_split(&known, &stream->standing.filter);
    marks_split(&known, &stream->site->delete_reach);

    for (struct mark_walk walk = {0}; marks_next(&known, &walk);) {
        if (key_filter_passes(&stream->standing.filter, walk.group) &&
            !key_filter_passes(&stream->site->delete_reach, walk.group) &&
            lacks_own_writes(keyspace, walk.row, marks_row(mine, walk.group))) {
            withhold(stream);
            store_save_annex(keyspace->store);
        }
    }
    marks_free(&known);
}

void succession_protect(struct keyspace *keyspace, const struct marks *cut)
{
    for (size_t i = 0; !keyspace->is_settled && i < keyspace->streams.count; i++) {
        struct stream *stream = keyspace->streams.items[i];
        if (!stream->standing.fears_loss && stream->destination != &keyspace->shipper->home) {
            protect_own_writes(keyspace, stream, cut);
        }
    }
}

static bool covers_more_of_the_past(const struct sites *sites, const struct mark_row *before,
                                    const struct mark_row *after)
{
    for (size_t i = 0; i < after->marks.count; i++) {
        const struct mark *mark = &after->marks.items[i];
        const struct site *writer = sites_find(sites, origin_site(mark->origin));
        if ((writer == NULL || writer->origin != mark->origin) &&
            mark->stamps[MARK_CHANGES] > mark_row_get(before, mark->origin, MARK_CHANGES)) {
            return true;
        }
    }
    return false;
}

void succession_inherit_doubt(struct keyspace *keyspace, const struct marks *cut,
                              const struct site *sender)
{
    const struct marks *mine = store_history(keyspace->store).durable_marks;
    struct marks merged = {0};
    marks_copy(&merged, mine);
    marks_merge(&merged, cut);
    bool is_new = false;
    for (struct mark_walk walk = {0}; !is_new && marks_next(&merged, &walk);) {
        is_new = covers_more_of_the_past(&keyspace->sites, marks_row(mine, walk.group), walk.row);
    }
    marks_free(&merged);
    if (!is_new) {
        return;
    }

    for (size_t i = 0; i < keyspace->streams.count; i++) {
        struct stream *stream = keyspace->streams.items[i];
        if (strcmp(stream->site->home, sender->home) != 0 &&
            stream->destination != &keyspace->shipper->home) {
            withhold(stream);
        }
    }
    settle_marks(keyspace);
}

/* Only a destination can tell this node of a site that has a path to it and has not used it yet. */
static bool knows_every_destination(const struct keyspace *keyspace)
{
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        if (stream->site->retired_at == 0 && stream->peer.ticket == 0) {
            return false;
        }
    }
    return true;
}

static void claim(struct settling *settling)
{
    struct keyspace *keyspace = settling->keyspace;
    struct error error;
    if (!store_merge_marks(keyspace->store, &settling->raised, false, &error)) {
        return;
    }

    /* What the marks newly cover may have been deleted, and only a reconcile can pass that on. */
    for (size_t i = 0; settling->has_closed && i < keyspace->streams.count; i++) {
        keyspace->streams.items[i]->standing.owes_reconcile = true;
    }
    settle_marks(keyspace);
}

/* Only from here on does a reconcile that finds nothing to subtract prove that there is nothing. */
static void become_settled(struct keyspace *keyspace)
{
    keyspace->is_settled = true;
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        struct standing *standing = &keyspace->streams.items[i]->standing;
        standing->owes_reconcile |= standing->withholds;
    }
}

void succession_settle(struct keyspace *keyspace)
{
    struct settling settling = {.keyspace = keyspace, .history = store_history(keyspace->store)};
    succession_protect(keyspace, &(struct marks){0});
    settling.is_newly_placed = !placement_is_followed(keyspace);
    if (settling.is_newly_placed && !placement_check(keyspace)) {
        return;
    }
    if (!knows_every_destination(keyspace)) {
        return;
    }
    placement_note_followed(keyspace);

    struct key_filter held = key_filter_of(store_held(keyspace->store));
    marks_copy(&settling.raised, settling.history.durable_marks);
    marks_split(&settling.raised, &held);
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        struct key_filter theirs = key_filter_of(keyspace->sites.rows.items[i]->held);
        marks_split(&settling.raised, &theirs);
        marks_split(&settling.raised, &keyspace->sites.rows.items[i]->reach);
        marks_split(&settling.raised, &keyspace->sites.rows.items[i]->delete_reach);
    }
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        marks_split(&settling.raised, &keyspace->streams.items[i]->standing.filter);
    }

    for (struct mark_walk walk = {0}; marks_next(&settling.raised, &walk);) {
        if (key_filter_passes(&held, walk.group)) {
            settle_group(&settling, walk.group);
        }
    }
    if (settling.has_closed || settling.has_folded) {
        claim(&settling);
    } else if (!settling.awaits_writer && !keyspace->is_settled) {
        become_settled(keyspace);
    }
    marks_free(&settling.raised);
}
