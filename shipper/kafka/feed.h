/* A *feed*: one namespace on its way to Kafka. It is to a topic what a stream is to a site, but
 * Kafka keeps no marks, so the feed alone knows its position, and takes no part in the table of
 * sites. `internal.h` says how it works. */
#pragma once

#include "shipper/annex.h"
#include "shipper/shipper.h"

struct destination;
struct feed;
struct keyspace;

/* `before` is what was saved of it, or NULL; it is copied. It may be called on a worker while the
 * namespace is being opened. */
struct feed *feed_new(struct keyspace *keyspace, struct destination *destination,
                      const struct standing *before);
void feed_start(struct feed *feed);

/* At any time, and without blocking. It fails the verifications that wait. */
void feed_free(struct feed *feed);

const char *feed_name(const struct feed *feed);

/* Has it look for work, soon. */
void feed_wake(struct feed *feed);

/* The store has undone changes. Safe from anywhere. */
void feed_disturb(struct feed *feed);

/* ---- Its position ---- */

/* Appends its standing to the annex. */
void feed_save(const struct feed *feed, struct buffer *annex);

/* A last-ship-time counts once it is saved. The first returns whether there is a new one. */
bool feed_begin_saving(struct feed *feed);
void feed_end_saving(struct feed *feed);
uint64_t feed_last_ship_time(const struct feed *feed);

/* It needs nothing of the digest log at or before this time. */
uint64_t feed_log_need(const struct feed *feed);

bool feed_has_shipped(const struct feed *feed, uint64_t stamp);

/* ---- For operators ---- */

bool feed_is_paused(const struct feed *feed);

/* Before feed_start. */
void feed_set_paused(struct feed *feed, bool paused);

/* Takes any order but STEER_REFILL and STEER_RETIRE. */
void feed_steer(struct feed *feed, enum steering order, uint64_t time);

void feed_verify(struct feed *feed,
                 void (*done)(void *context, const struct verify_report *report,
                              const struct error *error),
                 void *context);

void feed_get_stats(const struct feed *feed, struct stream_stats *stats);
