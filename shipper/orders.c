#include "shipper/internal.h"
#include "store/frame.h"

#include <stdlib.h>

#define ORDERS_FILE "orders"
#define ORDERS_MAGIC "TSHPORDR"
#define ORDERS_SIZE_MAX (16 * MIB)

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

void orders_save(struct shipper *shipper, void (*done)(void *context, const struct error *error),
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
        orders_save(keyspace->shipper, NULL, NULL);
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
            if (node_name_is_of_site(standing->name, stream->site->home)) {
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
