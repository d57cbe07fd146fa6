/* A record, as the store hands it out and takes it in. Its slices are views. */
#pragma once

#include "store/version.h"

#define KEY_SIZE_MAX 4096

/* These numbers are on disk and on the wire. */
enum record_kind {
    RECORD_STRING = 1,      /* a Redis string: the body is the value of the one bin, `value` */
    RECORD_BINS = 2,        /* the body holds one bin or more, as `bins.h` encodes them */
    RECORD_DELETED = 3,     /* this and all below are tombstones, by cause, and have no body */
    RECORD_EMPTIED = 4,     /* its last bin was removed */
    RECORD_EXPUNGED = 5,    /* kept only until it has shipped */
    RECORD_EXPIRED = 6,     /* at the version of the record that expired */
    RECORD_EVICTED = 7,     /* never too young to reap */
    RECORD_TRUNCATED = 8,   /* at the version of a record that a truncation reached */
    RECORD_SUBTRACTED = 9,  /* at the version of a record that a reconcile removed */
    RECORD_TRUNCATION = 10, /* the key is no client's: `truncation.h` encodes it */
};

struct record {
    enum record_kind kind;
    struct slice key;
    struct slice body;
    struct version version;
    uint32_t generation;
    uint64_t expires_at_ms; /* Unix time; 0: never */
};

static inline bool record_is_live(enum record_kind kind)
{
    return kind == RECORD_STRING || kind == RECORD_BINS;
}

/* The text before the first ':'. A key without one is in the set with the empty name. */
static inline struct slice key_set(struct slice key)
{
    const uint8_t *colon = key.size == 0 ? NULL : memchr(key.data, ':', key.size);
    return slice_of(key.data, colon == NULL ? 0 : (size_t)(colon - key.data));
}

/* "string", "bins", or the cause of a tombstone: "delete", "last-bin", "expunge", "expiry",
 * "eviction", "truncation" or "subtraction". */
const char *record_kind_name(enum record_kind kind);

/* The digest that the store files the record under: its key's, unless it is a truncation. */
struct digest record_digest(const struct record *record);

/* Whether a record from outside is well formed: its kind, key, bins and expiry. */
bool record_is_valid(const struct record *record);
