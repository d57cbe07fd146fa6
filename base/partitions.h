/* Keys map to the 16,384 slots of Redis Cluster, and each run of 64 slots is a partition: the unit
 * that a cluster places, and that marks and filters can tell apart. */
#pragma once

#include "base/buffer.h"
#include "base/reader.h"

#define SLOT_COUNT 16384
#define PARTITION_COUNT 256
#define SLOTS_PER_PARTITION (SLOT_COUNT / PARTITION_COUNT)

/* The CRC16 of the key, or of the text between its first `{` and the next `}` if there is any. */
unsigned key_slot(struct slice key);

static inline unsigned key_partition(struct slice key)
{
    return key_slot(key) / SLOTS_PER_PARTITION;
}

#define PARTITION_WORDS (PARTITION_COUNT / 64)

/* A choice of partitions. Zeroed, it has none. */
struct partitions {
    uint64_t words[PARTITION_WORDS];
};

#define PARTITIONS_NONE ((struct partitions){{0}})
#define PARTITIONS_ALL ((struct partitions){{UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX}})

static inline bool partitions_have(const struct partitions *choice, unsigned partition)
{
    return (choice->words[partition / 64] >> (partition % 64) & 1) != 0;
}

static inline void partitions_add(struct partitions *choice, unsigned partition)
{
    choice->words[partition / 64] |= UINT64_C(1) << (partition % 64);
}

static inline struct partitions partitions_only(unsigned partition)
{
    struct partitions choice = {0};
    partitions_add(&choice, partition);
    return choice;
}

static inline struct partitions partitions_without(struct partitions one, struct partitions other)
{
    for (size_t i = 0; i < PARTITION_WORDS; i++) {
        one.words[i] &= ~other.words[i];
    }
    return one;
}

static inline struct partitions partitions_not(struct partitions choice)
{
    return partitions_without(PARTITIONS_ALL, choice);
}

static inline struct partitions partitions_both(struct partitions one, struct partitions other)
{
    return partitions_without(one, partitions_not(other));
}

static inline struct partitions partitions_either(struct partitions one, struct partitions other)
{
    return partitions_not(partitions_without(partitions_not(one), other));
}

static inline bool partitions_are_equal(struct partitions one, struct partitions other)
{
    return memcmp(&one, &other, sizeof one) == 0;
}

static inline bool partitions_are_none(struct partitions choice)
{
    return partitions_are_equal(choice, PARTITIONS_NONE);
}

static inline bool partitions_are_all(struct partitions choice)
{
    return partitions_are_equal(choice, PARTITIONS_ALL);
}

static inline bool partitions_meet(struct partitions one, struct partitions other)
{
    return !partitions_are_none(partitions_both(one, other));
}

static inline bool partitions_contain(struct partitions wide, struct partitions narrow)
{
    return partitions_are_none(partitions_without(narrow, wide));
}

unsigned partitions_count(struct partitions choice);

/* PARTITION_COUNT if there is none. */
unsigned partitions_first(struct partitions choice);

/* A byte: 0 for none, 1 for all, or 2 and then 32 bytes with a bit for each, lowest first. */
void partitions_encode(struct partitions choice, struct buffer *into);
struct partitions partitions_decode(struct reader *reader);
