/* An operator's orders, on their way to the disk. They are saved with each store's annex.
 *
 * A namespace in memory has no disk of its own, yet a pause and a retirement must outlive a
 * restart. So its annex is also written to the file "orders" in its folder: a header as in
 * `store/frame.h` with "TSHPORDR", the XXH3 of the rest in 8 bytes, and the annex. */
#pragma once

#include "shipper/decrees.h"
#include "shipper/keyspace.h"

struct orders {
    LIST(struct order *) pending;
    bool is_writing; /* files are written one at a time, so that the last order stands */
};

/* Takes the pauses and retirements of a namespace in memory from its file. It blocks. */
bool orders_restore(struct keyspace *keyspace, struct error *error);

/* A pause or a retirement has ended by itself. */
void orders_changed(struct keyspace *keyspace);

/* Takes a cluster's decrees into the duty, and holds every stream and site to them, also those that
 * are new. They need no saving, since each start gets them again. */
void orders_obey(struct shipper *shipper, const struct decrees *decrees);

/* Fails the orders that are not durable yet. No job of theirs may be under way. */
void orders_stop(struct shipper *shipper);
