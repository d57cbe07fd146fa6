#include "base/partitions.h"

enum spelling {
    SPELLING_NONE,
    SPELLING_ALL,
    SPELLING_BITS,
};

/* CRC-16/XMODEM, with the polynomial 0x1021. The shifts do a byte at once, and need no table. */
static uint16_t crc16(struct slice bytes)
{
    unsigned crc = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        unsigned top = (crc >> 8 ^ bytes.data[i]) & 0xFF;
        top ^= top >> 4;
        crc = crc << 8 ^ top << 12 ^ top << 5 ^ top;
    }
    return (uint16_t)crc;
}

static struct slice hash_tag(struct slice key)
{
    const uint8_t *open = key.size == 0 ? NULL : memchr(key.data, '{', key.size);
    if (open == NULL) {
        return key;
    }
    const uint8_t *tag = open + 1;
    const uint8_t *close = memchr(tag, '}', key.size - (size_t)(tag - key.data));
    return close == NULL || close == tag ? key : slice_of(tag, (size_t)(close - tag));
}

unsigned key_slot(struct slice key)
{
    return crc16(hash_tag(key)) % SLOT_COUNT;
}

unsigned partitions_count(struct partitions choice)
{
    unsigned count = 0;
    for (size_t i = 0; i < PARTITION_WORDS; i++) {
        count += (unsigned)__builtin_popcountll(choice.words[i]);
    }
    return count;
}

unsigned partitions_first(struct partitions choice)
{
    for (unsigned i = 0; i < PARTITION_WORDS; i++) {
        if (choice.words[i] != 0) {
            return i * 64 + (unsigned)__builtin_ctzll(choice.words[i]);
        }
    }
    return PARTITION_COUNT;
}

void partitions_encode(struct partitions choice, struct buffer *into)
{
    if (partitions_are_none(choice) || partitions_are_all(choice)) {
        buffer_put_u8(into, partitions_are_all(choice) ? SPELLING_ALL : SPELLING_NONE);
        return;
    }
    buffer_put_u8(into, SPELLING_BITS);
    for (size_t i = 0; i < PARTITION_WORDS; i++) {
        buffer_put_u64(into, choice.words[i]);
    }
}

struct partitions partitions_decode(struct reader *reader)
{
    uint8_t spelling = reader_u8(reader);
    struct partitions choice = spelling == SPELLING_ALL ? PARTITIONS_ALL : PARTITIONS_NONE;
    for (size_t i = 0; spelling == SPELLING_BITS && i < PARTITION_WORDS; i++) {
        choice.words[i] = reader_u64(reader);
    }
    if (spelling > SPELLING_BITS) {
        reader_fail(reader);
    }
    return choice;
}
