#include "shipper/kafka/tally.h"

#include <limits.h>
#include <stdlib.h>

#define KEY_BYTES_MAX (32 * MIB)
#define RANGE_BITS_MAX 32

void tally_init(struct tally *tally, struct store *store, uint64_t seed)
{
    *tally = (struct tally){.store = store, .keys.seed = seed};
}

void tally_free(struct tally *tally)
{
    buffer_free(&tally->mentioned);
    buffer_free(&tally->scratch);
    names_free(&tally->keys);
    free(tally->messages.items);
}

/* A key outside its partition is left from before the topic grew, or is another writer's. While the
 * record lives, a delete at its version would remove it for some consumers. */
static enum difference_kind kind_of(const struct difference *difference)
{
    bool is_live = difference->has_item && record_is_live(difference->item.kind);
    bool is_home = difference->partition == HOME_PARTITION;
    struct version version = difference->there.version;
    if (!difference->there.is_write) {
        return is_live && is_home ? DIFFERENCE_ONLY_HERE : DIFFERENCE_NONE;
    }
    if (!is_live) {
        return DIFFERENCE_ONLY_THERE;
    }
    bool agrees =
        is_home ? version_compare(version, difference->item.version) == 0 : version.stamp != 0;
    return agrees ? DIFFERENCE_NONE : DIFFERENCE_VERSION;
}

static void judge(const struct tally *tally, const struct digest *digest,
                  struct difference *difference)
{
    difference->has_item = store_find_item(tally->store, digest, &difference->item);
    difference->kind = kind_of(difference);
}

static void mention(struct tally *tally, uint32_t slot)
{
    struct buffer *bits = &tally->mentioned;
    size_t size = slot / CHAR_BIT + 1;
    if (size > bits->size) {
        memset(buffer_reserve(bits, size - bits->size), 0, size - bits->size);
        bits->size = size;
    }
    bits->data[slot / CHAR_BIT] |= (uint8_t)(1U << slot % CHAR_BIT);
}

bool tally_mentions(const struct tally *tally, const struct store_item *item)
{
    size_t byte = item->slot / CHAR_BIT;
    return byte < tally->mentioned.size &&
           (tally->mentioned.data[byte] & 1U << item->slot % CHAR_BIT) != 0;
}

static void recall(const struct tally *tally, uint32_t number, struct difference *difference)
{
    struct reader name = reader_of(names_text(&tally->keys, number));
    difference->partition = (int32_t)reader_u32(&name);
    difference->key = name.rest;
    difference->there = tally->messages.items[number];
}

static void narrow(struct tally *tally)
{
    tally->range.bits++;
    for (uint32_t number = 1; number < tally->keys.all.count; number++) {
        if (tally->keys.all.items[number].holders == 0) {
            continue;
        }
        struct difference difference;
        recall(tally, number, &difference);
        struct digest digest = digest_of(difference.key);
        if (!digest_range_contains(tally->range, &digest)) {
            names_release(&tally->keys, number);
        }
    }
}

bool tally_add(struct tally *tally, struct slice key, int32_t partition, struct last_message there)
{
    struct digest digest = digest_of(key);
    if (!digest_range_contains(tally->range, &digest)) {
        return false;
    }
    struct difference difference = {.partition = partition, .there = there};
    judge(tally, &digest, &difference);
    if (difference.has_item && partition == HOME_PARTITION) {
        mention(tally, difference.item.slot);
    }

    tally->scratch.size = 0;
    buffer_put_u32(&tally->scratch, (uint32_t)partition);
    buffer_put_slice(&tally->scratch, key);
    uint32_t number = names_find(&tally->keys, buffer_slice(&tally->scratch));
    if (difference.kind == DIFFERENCE_NONE) {
        if (number != 0) {
            names_release(&tally->keys, number);
        }
        return false;
    }

    number = number != 0 ? number : names_hold(&tally->keys, buffer_slice(&tally->scratch));
    while (tally->messages.count <= number) {
        LIST_PUSH(tally->messages, (struct last_message){0});
    }
    tally->messages.items[number] = there;
    if (tally->keys.bytes > KEY_BYTES_MAX && tally->range.bits < RANGE_BITS_MAX) {
        narrow(tally);
    }
    return true;
}

bool tally_next(struct tally *tally, uint64_t *cursor, struct difference *difference)
{
    while (*cursor < tally->keys.all.count) {
        uint32_t number = (uint32_t)(*cursor)++;
        if (tally->keys.all.items[number].holders > 0) {
            recall(tally, number, difference);
            struct digest digest = digest_of(difference->key);
            judge(tally, &digest, difference);
            return true;
        }
    }
    return false;
}

bool tally_next_range(struct tally *tally)
{
    uint64_t seed = tally->keys.seed;
    names_free(&tally->keys);
    tally->keys = (struct names){.seed = seed};

    struct digest_range *range = &tally->range;
    range->start += range->bits == 0 ? 0 : UINT64_C(1) << (64 - range->bits);
    return range->start != 0;
}
