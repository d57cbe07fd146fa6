/* Whether a starting node may serve clients. It first asks its destinations. If one that ships here
 * shows that this node is new or has lost state, it waits for the refill: one write to a record
 * that is merely missing would replace the whole record everywhere. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct shipper;
struct stream;

struct readiness {
    bool is_ready;
    uint64_t started_at; /* steady times */
    uint64_t progress_at;
    struct timer *timer;
};

void readiness_start(struct shipper *shipper);

/* Takes what a destination said in reply to a greeting. Its marks are the stream's by now. */
void readiness_hear(struct stream *stream, bool has_records, uint64_t its_ship_time);

/* Records, or a step of a reconcile, have come in. */
void readiness_note_progress(struct shipper *shipper);
