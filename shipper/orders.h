/* An operator's orders, on their way to the disk. They are saved with each store's annex.
 *
 * A namespace in memory has no disk of its own, yet a pause and a retirement must outlive a
 * restart. So its annex is also written to the file "orders" in its folder: a header as in
 * `store/frame.h` with "TSHPORDR", the XXH3 of the rest in 8 bytes, and the annex. */
#pragma once

#include "shipper/keyspace.h"

struct orders {
    LIST(struct order *) pending;
    bool is_writing; /* files are written one at a time, so that the last order stands */
};

/* Takes the pauses and retirements of a namespace in memory from its file. It blocks. */
bool orders_restore(struct keyspace *keyspace, struct error *error);

/* A pause or a retirement has ended by itself. */
void orders_changed(struct keyspace *keyspace);

/* Saves things as they stand. `done` may be NULL. */
void orders_save(struct shipper *shipper, void (*done)(void *context, const struct error *error),
                 void *context);

/* Fails the orders that are not durable yet. No job of theirs may be under way. */
void orders_stop(struct shipper *shipper);
