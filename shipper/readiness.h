/* Whether a starting node may serve clients. It first asks its destinations. If one that ships here
 * shows that this node is new or has lost state, it waits for the refill: one write to a record
 * that is merely missing would replace the whole record everywhere. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct keyspace;
struct shipper;
struct stream;

struct readiness {
    bool is_ready;
    uint64_t started_at; /* steady times */
    uint64_t progress_at;
    uint64_t heard_sum; /* of the marks that are waited for; it changes when one rises */
    struct timer *timer;
};

void readiness_start(struct shipper *shipper);

/* Takes what a destination said in reply to a greeting. Its marks are the stream's by now. */
void readiness_hear(struct stream *stream, bool has_records, uint64_t its_ship_time);

/* A step of a site's scan or reconcile has come in. */
void readiness_note_repair(struct keyspace *keyspace, uint32_t site, bool has_records);
