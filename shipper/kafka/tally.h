/* How a topic differs from the store, worked out message by message as the topic is read.
 *
 * It keeps a bit for each record that the topic mentions, and the keys whose last message so far
 * disagrees with the store. If those outgrow their bound, it narrows itself to a range of digests,
 * and the topic is read again for the rest. */
#pragma once

#include "shipper/kafka/link.h"
#include "store/names.h"
#include "store/replica.h"

enum difference_kind {
    DIFFERENCE_NONE,
    DIFFERENCE_ONLY_HERE,
    DIFFERENCE_ONLY_THERE,
    DIFFERENCE_VERSION,
};

/* The last message of a key in one partition. */
struct last_message {
    struct version version;
    bool is_write;
};

struct difference {
    enum difference_kind kind;
    struct slice key;
    int32_t partition;
    struct last_message there;
    bool has_item;
    struct store_item item;
};

struct tally {
    struct store *store;
    struct digest_range range;
    struct buffer mentioned;            /* a bit for each slot of the index */
    struct names keys;                  /* each with its partition in front */
    LIST(struct last_message) messages; /* by the number of the key */
    struct buffer scratch;
};

/* `seed` is random. */
void tally_init(struct tally *tally, struct store *store, uint64_t seed);
void tally_free(struct tally *tally);

/* Takes a message. Returns whether it disagrees with the store. */
bool tally_add(struct tally *tally, struct slice key, int32_t partition, struct last_message there);

/* Holds the next key that disagreed, from `*cursor` on, against the store as it is now. False at
 * the end. */
bool tally_next(struct tally *tally, uint64_t *cursor, struct difference *difference);

bool tally_mentions(const struct tally *tally, const struct store_item *item);

/* Goes on to the next range. False if there is none. */
bool tally_next_range(struct tally *tally);
