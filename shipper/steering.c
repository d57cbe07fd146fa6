#include "shipper/internal.h"
#include "store/frame.h"

#include <stdlib.h>

#define ORDERS_FILE "orders"
#define ORDERS_MAGIC "TSHPORDR"
#define ORDERS_SIZE_MAX (16 * MIB)

static const char *const ORDER_NAMES[] = {"pause",    "resume", "rewind", "reconcile",
                                          "subtract", "refill", "retire"};

/* It is saved one namespace after the other. */
struct order {
    struct shipper *shipper;
    size_t next_keyspace;
    void (*done)(void *context, const struct error *error);
    void *context;

    struct store_waiter waiter;
    struct job job;
    struct buffer file;
    struct error error;
};

static void save_next(struct shipper *shipper);

static void finish_first(struct shipper *shipper)
{
    struct orders *orders = &shipper->orders;
    struct order *order = orders->pending.items[0];
    orders->pending.count--;
    memmove((void *)orders->pending.items, (void *)(orders->pending.items + 1),
            orders->pending.count * sizeof(struct order *));

    store_cancel_wait(&order->waiter);
    if (order->done != NULL) {
        order->done(order->context, order->error.code == ERROR_NONE ? NULL : &order->error);
    }
    buffer_free(&order->file);
    free(order);
}

static void saved(void *context, const struct error *error)
{
    struct order *order = context;
    struct shipper *shipper = order->shipper;
    if (error != NULL) {
        order->error = *error;
        error_wrap(&order->error, "the order is in force, but a restart would forget it");
    }
    order->next_keyspace++;
    shipper->orders.is_writing = false;
    save_next(shipper);
}

static void write_work(void *context)
{
    struct order *order = context;
    struct disk *disk = order->shipper->disk;
    const char *folder = order->shipper->keyspaces[order->next_keyspace].folder;
    if (disk->make_folder(disk, folder, &order->error)) {
        disk_replace_file(disk, folder, ORDERS_FILE, buffer_slice(&order->file), &order->error);
    }
}

static void write_done(void *context)
{
    struct order *order = context;
    order->shipper->pending--;
    saved(order, NULL);
}

static void write_file(struct order *order, const struct keyspace *keyspace)
{
    struct buffer annex = {0};
    keyspace_encode_annex(keyspace, &annex);
    order->file.size = 0;
    file_header_put(buffer_reserve(&order->file, FILE_HEADER_SIZE), ORDERS_MAGIC);
    order->file.size = FILE_HEADER_SIZE;
    buffer_put_u64(&order->file, checksum(buffer_slice(&annex), 0));
    buffer_put_slice(&order->file, buffer_slice(&annex));
    buffer_free(&annex);

    order->job = (struct job){.work = write_work, .done = write_done, .context = order};
    order->shipper->pending++;
    keyspace->env->submit(keyspace->env, LANE_BACKGROUND, &order->job);
}

static void save_next(struct shipper *shipper)
{
    struct orders *orders = &shipper->orders;
    while (shipper->running && !orders->is_writing && orders->pending.count > 0) {
        struct order *order = orders->pending.items[0];
        if (order->next_keyspace == shipper->config->namespace_count) {
            finish_first(shipper);
            continue;
        }

        struct keyspace *keyspace = &shipper->keyspaces[order->next_keyspace];
        orders->is_writing = true;
        if (keyspace->config->storage == STORAGE_MEMORY) {
            write_file(order, keyspace);
        } else {
            order->waiter = (struct store_waiter){.done = saved, .context = order};
            store_await(keyspace->store, &order->waiter, store_save_annex(keyspace->store));
        }
    }
}

static void save(struct shipper *shipper, void (*done)(void *context, const struct error *error),
                 void *context)
{
    struct order *order = memory_new(1, sizeof *order);
    order->shipper = shipper;
    order->done = done;
    order->context = context;
    LIST_PUSH(shipper->orders.pending, order);
    save_next(shipper);
}

void orders_changed(struct keyspace *keyspace)
{
    if (keyspace->config->storage == STORAGE_MEMORY) {
        save(keyspace->shipper, NULL, NULL);
    }
}

void orders_stop(struct shipper *shipper)
{
    while (shipper->orders.pending.count > 0) {
        error_set(&shipper->orders.pending.items[0]->error, ERROR_BUSY, "the node is stopping");
        finish_first(shipper);
    }
    free((void *)shipper->orders.pending.items);
}

static void restore(struct keyspace *keyspace, struct slice annex)
{
    struct sites sites = {0};
    struct standings standings = {0};
    annex_decode(annex, &sites, &standings);
    for (size_t i = 0; i < sites.rows.count; i++) {
        const struct site *saved_site = sites.rows.items[i];
        struct site *site = sites_find_or_add(&keyspace->sites, saved_site->name);
        if (site != NULL) {
            site->retired_at = saved_site->retired_at;
        }
    }
    for (size_t i = 0; i < standings.list.count; i++) {
        const struct standing *standing = &standings.list.items[i];
        for (size_t s = 0; s < keyspace->streams.count; s++) {
            struct stream *stream = keyspace->streams.items[s];
            if (node_is_of_site(standing->name, stream->site->home)) {
                stream->standing.paused = standing->paused;
            }
        }
        struct feed *feed = keyspace_feed_to(keyspace, standing->name);
        if (feed != NULL) {
            feed_set_paused(feed, standing->paused);
        }
    }
    sites_free(&sites);
    standings_free(&standings);
}

bool orders_restore(struct keyspace *keyspace, struct error *error)
{
    if (keyspace->config->storage != STORAGE_MEMORY) {
        return true;
    }

    struct path path = path_join(keyspace->folder, ORDERS_FILE);
    struct buffer file = {0};
    bool ok = disk_read_file(keyspace->shipper->disk, path.text, ORDERS_SIZE_MAX, &file, error) &&
              (file_header_check(buffer_slice(&file), ORDERS_MAGIC, error) ||
               error_wrap(error, "%s", path.text));

    struct reader reader = reader_of(buffer_slice(&file));
    reader_take(&reader, FILE_HEADER_SIZE);
    uint64_t sum = reader_u64(&reader);
    if (ok && (reader.failed || sum != checksum(reader.rest, 0))) {
        ok = error_set(error, ERROR_DAMAGED, "%s fails its checksum", path.text);
    }
    if (ok) {
        restore(keyspace, reader.rest);
    } else if (error->code == ERROR_DAMAGED) {
        keyspace_log(keyspace, LOG_ERROR, "damage: %s; pauses and retirements are forgotten",
                     error->message);
    }
    buffer_free(&file);
    return ok || error->code == ERROR_DAMAGED || error->code == ERROR_NOT_FOUND;
}

static bool awaits_operator(const struct stream *stream)
{
    return stream->standing.withholds || stream->stats.withheld > 0;
}

static void steer_stream(struct stream *stream, enum steering order, uint64_t time)
{
    struct standing *standing = &stream->standing;
    switch (order) {
    case STEER_PAUSE:
        standing->paused = true;
        stream_reset(stream);
        break;
    case STEER_RESUME:
        standing->paused = false;
        break;
    case STEER_REWIND:
        time = MAX(time, 1);
        standing->rewind_to = standing->rewind_to == 0 ? time : MIN(standing->rewind_to, time);
        break;
    case STEER_SUBTRACT:
        standing->withholds = false;
        standing->fears_loss = false;
        stream->overrules_doubt = stream->stats.withheld > 0;
        standing->owes_reconcile = true;
        break;
    case STEER_REFILL:
        if (awaits_operator(stream)) {
            standing->withholds = true;
            standing->owes_reconcile = true;
            store_withdraw_marks(stream->keyspace->store);
        }
        break;
    default:
        standing->owes_reconcile = true;
        break;
    }
    stream_retry_now(stream);
    stream_wake(stream);
}

static bool can_refill(const struct shipper *shipper, const char *site, struct error *error)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        for (size_t s = 0; s < keyspace->streams.count; s++) {
            const struct stream *stream = keyspace->streams.items[s];
            if (strcmp(stream->site->home, site) == 0 && awaits_operator(stream) &&
                key_filter_passes_none(&stream->site->reach)) {
                return error_set(
                    error, ERROR_INVALID,
                    "%s does not ship namespace %s here, so it cannot refill this site", site,
                    keyspace->config->name);
            }
        }
    }
    return true;
}

static bool suits_kafka(const struct shipper *shipper, enum steering order, const char *name,
                        struct error *error)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        if (keyspace_feed_to(&shipper->keyspaces[i], name) == NULL) {
            continue;
        }
        if (order == STEER_REFILL) {
            return error_set(error, ERROR_INVALID, "%s is Kafka, which cannot refill a site", name);
        }
        if (order == STEER_RETIRE) {
            return error_set(error, ERROR_INVALID,
                             "%s is Kafka, and no site; to stop waiting for it, take it out of "
                             "`destinations`",
                             name);
        }
    }
    return true;
}

/* Returns whether the name is known. */
static bool steer_keyspace(struct keyspace *keyspace, enum steering order, const char *name,
                           uint64_t time)
{
    struct feed *feed = keyspace_feed_to(keyspace, name);
    if (feed != NULL) {
        feed_steer(feed, order, time);
        return true;
    }

    const struct destination *destination = keyspace_destination(keyspace, name);
    if (order == STEER_RETIRE) {
        return strcmp(name, keyspace->own->home) != 0 &&
               (keyspace_retire(keyspace, name, time) || destination != NULL);
    }
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        if (keyspace->streams.items[i]->destination == destination) {
            steer_stream(keyspace->streams.items[i], order, time);
        }
    }
    return destination != NULL;
}

void shipper_steer(struct shipper *shipper, enum steering order, const char *name, uint64_t time,
                   void (*done)(void *context, const struct error *error), void *context)
{
    struct error error;
    if (!suits_kafka(shipper, order, name, &error) ||
        (order == STEER_REFILL && !can_refill(shipper, name, &error))) {
        done(context, &error);
        return;
    }

    bool is_known = false;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        is_known = steer_keyspace(&shipper->keyspaces[i], order, name, time) || is_known;
    }
    if (!is_known) {
        error_set(&error, ERROR_NOT_FOUND, "this node has no %s called '%s'",
                  order == STEER_RETIRE ? "destination or other site" : "destination",
                  slice_printable(slice_of_text(name)).text);
        done(context, &error);
        return;
    }
    log_info(shipper->env->log, "an operator's order: %s %s", ORDER_NAMES[order], name);

    /* The order is newer than the decree, which must not undo it until it is replaced. */
    struct decree *decree = decrees_find(&shipper->duty.decrees, order, name);
    if (decree != NULL) {
        decree->order = order;
    }
    save(shipper, done, context);
}

/* ---- Decrees ---- */

/* Marks outlive a restart, and reach a member that was away. `is_back` does neither. */
static bool has_heard(const struct shipper *shipper, const struct decree *decree, bool is_obeyed)
{
    uint64_t later = decree->given_at + shipper->config->max_clock_skew_ns;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        const struct marks *marks = store_history(keyspace->store).durable_marks;
        for (size_t s = 0; s < keyspace->sites.rows.count; s++) {
            const struct site *site = keyspace->sites.rows.items[s];
            if (strcmp(site->home, decree->name) == 0 &&
                ((is_obeyed && site->is_back) ||
                 marks_of_site(marks, site->id, MARK_HELD_WRITES) > later)) {
                return true;
            }
        }
    }
    return false;
}

bool shipper_has_heard_again(const struct shipper *shipper, const struct decree *decree)
{
    return has_heard(shipper, decree, true);
}

static bool defies(const struct keyspace *keyspace, const struct decree *decree)
{
    if (decree->order == STEER_RETIRE) {
        for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
            const struct site *site = keyspace->sites.rows.items[i];
            if (site->retired_at == 0 && strcmp(site->home, decree->name) == 0) {
                return true;
            }
        }
        return false;
    }

    bool pauses = decree->order == STEER_PAUSE;
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        if (stream->standing.paused != pauses && strcmp(stream->site->home, decree->name) == 0) {
            return true;
        }
    }
    const struct feed *feed = keyspace_feed_to(keyspace, decree->name);
    return feed != NULL && feed_is_paused(feed) != pauses;
}

static void enforce(struct shipper *shipper, const struct decree *decree)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        struct keyspace *keyspace = &shipper->keyspaces[i];
        if (defies(keyspace, decree) &&
            steer_keyspace(keyspace, decree->order, decree->name, decree->given_at)) {
            keyspace_log(keyspace, LOG_INFO, "an order that the cluster has kept: %s %s",
                         ORDER_NAMES[decree->order], decree->name);
        }
    }
}

void orders_obey(struct shipper *shipper, const struct decrees *decrees)
{
    struct decrees before = shipper->duty.decrees;
    shipper->duty.decrees = (struct decrees){0};
    for (size_t i = 0; i < decrees->list.count; i++) {
        const struct decree *decree = &decrees->list.items[i];
        const struct decree *known = decrees_find(&before, decree->order, decree->name);
        bool is_new = known == NULL || known->id != decree->id;
        decree = is_new ? decree : known;
        LIST_PUSH(shipper->duty.decrees.list, *decree);

        if (decree->order != STEER_RETIRE || !has_heard(shipper, decree, !is_new)) {
            enforce(shipper, decree);
        }
    }
    free(before.list.items);
}
