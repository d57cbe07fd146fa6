/* What the shipper remembers of one namespace across restarts. The store keeps it in its
 * checkpoint, so it is restored, or lost, together with the records.
 *
 * In varints unless it says otherwise: the table of sites, with its size; the number of retired
 * sites, and for each its name and stamp; the number of destinations, and for each its name,
 * filter, flags, the four times of `struct standing`, and for Kafka its topics (`kafka/topics.c`)
 * with their size. Names have their size in front. */
#pragma once

#include "shipper/sites/sites.h"

/* How things stand with one destination. */
struct standing {
    char name[NAME_SIZE];
    struct key_filter filter;
    bool ships_deletes;
    bool paused;
    bool withholds;  /* a reconcile only counts what it would subtract */
    bool fears_loss; /* it withholds because the marks may cover writes that were lost */
    bool owes_reconcile;
    uint64_t last_ship_time;
    uint64_t reconciled_at;      /* Unix time */
    uint64_t late_write_handled; /* the destination's `late_write_at` that a reconcile followed */
    uint64_t rewind_to;          /* 0: no rewind is owed */

    bool is_feed;
    bool is_ordered; /* the reconcile that a feed owes is an operator's */
    struct buffer topics;
};

/* How things stand by a configuration. `before` may be NULL; its `topics` are not taken over. */
struct standing standing_for(const struct destination_config *config,
                             const struct standing *before);

/* Whether the destination gets something now that it did not get before. */
bool standing_is_wider(const struct standing *standing, const struct standing *before);

struct standings {
    LIST(struct standing) list;
};

void standings_free(struct standings *standings);

void annex_put_sites(const struct sites *sites, size_t destination_count, struct buffer *into);
void annex_put_standing(const struct standing *standing, struct buffer *into);

/* Fills what must be empty. Bytes that are no annex give as much as could be read. */
void annex_decode(struct slice bytes, struct sites *sites, struct standings *standings);
