/* The reference map: what a store should hold, as plain data that is copied by assignment. */
#pragma once

#include "base/buffer.h"
#include "store/store.h"

#define REFERENCE_KEYS 24
#define REFERENCE_SETS 3

struct reference_entry {
    uint32_t value; /* a number that no other write has, rising; 0: no record */
    uint32_t size;
    uint32_t generation;
    uint32_t deleted_up_to; /* this value of the key and all before it are to be erased */
    uint64_t stamp;
    uint64_t expires_at_ms;
};

struct reference {
    struct reference_entry entries[REFERENCE_KEYS];
};

/* A key is in the set of its number modulo REFERENCE_SETS. */
const char *reference_key(size_t key);
struct slice reference_set(size_t set);

bool reference_is_live(const struct reference_entry *entry, uint64_t now_ms);
void reference_delete(struct reference_entry *entry);

/* Deletes what has expired. */
void reference_expire(struct reference *reference, uint64_t now_ms);

/* Whether a client would see the same in both. */
bool reference_entries_agree(const struct reference_entry *a, const struct reference_entry *b,
                             uint64_t now_ms);

/* Replaces `body` with a value, which spells its key and number over and over. */
void reference_spell(size_t key, const struct reference_entry *entry, struct buffer *body);

/* Finds the next such spelling in any bytes, and moves past it. */
bool reference_find_spelling(struct slice *bytes, size_t *key, uint32_t *value);

/* The entry that a record stands for. False if it is no whole value of that key. */
bool reference_parse(size_t key, const struct record *record, struct reference_entry *entry);
