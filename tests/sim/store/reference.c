#include "tests/sim/store/reference.h"

/* A spelling is the tag, a letter for the key, and the number in letters from 'a' to 'p'. */
#define TAG "<value "
#define TAG_SIZE (sizeof TAG - 1)
#define NUMBER_SIZE 6
#define SPELLING_SIZE (TAG_SIZE + 1 + NUMBER_SIZE)

const char *reference_key(size_t key)
{
    static const char *const keys[REFERENCE_KEYS] = {
        "user:0",  "cart:1", "2",       "user:3",  "cart:4",  "5",       "user:6",  "cart:7",
        "8",       "user:9", "cart:10", "11",      "user:12", "cart:13", "14",      "user:15",
        "cart:16", "17",     "user:18", "cart:19", "20",      "user:21", "cart:22", "23",
    };
    return keys[key];
}

struct slice reference_set(size_t set)
{
    return key_set(slice_of_text(reference_key(set)));
}

bool reference_is_live(const struct reference_entry *entry, uint64_t now_ms)
{
    return entry->value != 0 && (entry->expires_at_ms == 0 || now_ms < entry->expires_at_ms);
}

void reference_delete(struct reference_entry *entry)
{
    if (entry->value != 0) {
        *entry = (struct reference_entry){.deleted_up_to = entry->value};
    }
}

void reference_expire(struct reference *reference, uint64_t now_ms)
{
    for (size_t key = 0; key < REFERENCE_KEYS; key++) {
        if (!reference_is_live(&reference->entries[key], now_ms)) {
            reference_delete(&reference->entries[key]);
        }
    }
}

bool reference_entries_agree(const struct reference_entry *a, const struct reference_entry *b,
                             uint64_t now_ms)
{
    if (!reference_is_live(a, now_ms) || !reference_is_live(b, now_ms)) {
        return reference_is_live(a, now_ms) == reference_is_live(b, now_ms);
    }
    return a->value == b->value && a->size == b->size && a->generation == b->generation &&
           a->stamp == b->stamp && a->expires_at_ms == b->expires_at_ms;
}

static void spell_once(size_t key, uint32_t value, uint8_t spelling[SPELLING_SIZE])
{
    memcpy(spelling, TAG, TAG_SIZE);
    spelling[TAG_SIZE] = (uint8_t)('A' + key);
    for (size_t i = 0; i < NUMBER_SIZE; i++) {
        spelling[TAG_SIZE + 1 + i] = (uint8_t)('a' + ((value >> (4 * i)) & 0xf));
    }
}

void reference_spell(size_t key, const struct reference_entry *entry, struct buffer *body)
{
    uint8_t spelling[SPELLING_SIZE];
    spell_once(key, entry->value, spelling);

    body->size = 0;
    while (body->size < entry->size) {
        buffer_put(body, spelling, sizeof spelling);
    }
    body->size = entry->size;
}

static bool read_spelling(const uint8_t *spelling, size_t *key, uint32_t *value)
{
    *key = (uint8_t)(spelling[TAG_SIZE] - 'A');
    *value = 0;
    for (size_t i = 0; i < NUMBER_SIZE; i++) {
        *value |= (uint32_t)((spelling[TAG_SIZE + 1 + i] - 'a') & 0xf) << (4 * i);
    }

    uint8_t expected[SPELLING_SIZE];
    spell_once(*key, *value, expected);
    return *key < REFERENCE_KEYS && memcmp(spelling, expected, SPELLING_SIZE) == 0;
}

bool reference_find_spelling(struct slice *bytes, size_t *key, uint32_t *value)
{
    while (bytes->size >= SPELLING_SIZE) {
        const uint8_t *start = memchr(bytes->data, TAG[0], bytes->size - SPELLING_SIZE + 1);
        if (start == NULL) {
            return false;
        }

        *bytes = slice_of(start + 1, bytes->size - (size_t)(start + 1 - bytes->data));
        if (read_spelling(start, key, value)) {
            return true;
        }
    }
    return false;
}

bool reference_parse(size_t key, const struct record *record, struct reference_entry *entry)
{
    *entry = (struct reference_entry){
        .size = (uint32_t)record->body.size,
        .generation = record->generation,
        .stamp = record->version.stamp,
        .expires_at_ms = record->expires_at_ms,
    };

    struct slice body = record->body;
    size_t spelled_key = 0;
    return record->kind == RECORD_STRING && body.size >= SPELLING_SIZE &&
           slice_equal(record->key, slice_of_text(reference_key(key))) &&
           read_spelling(body.data, &spelled_key, &entry->value) && spelled_key == key &&
           memcmp(body.data, body.data + SPELLING_SIZE, body.size - SPELLING_SIZE) == 0;
}
