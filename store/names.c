#include "store/names.h"

#include "base/hash.h"

#include <stdlib.h>

#define CHAINS_MIN 16
#define ALLOCATION_OVERHEAD 32

void names_free(struct names *names)
{
    for (size_t i = 0; i < names->all.count; i++) {
        free(names->all.items[i].bytes);
    }
    free(names->all.items);
    free(names->chains);
}

static uint32_t *chain_of(const struct names *names, struct slice text)
{
    return &names->chains[checksum(text, names->seed) % names->chain_count];
}

uint32_t names_find(const struct names *names, struct slice text)
{
    if (names->last_used != 0 && slice_equal(names_text(names, names->last_used), text)) {
        return names->last_used;
    }

    uint32_t number = names->count == 0 ? 0 : *chain_of(names, text);
    while (number != 0 && !slice_equal(names_text(names, number), text)) {
        number = names->all.items[number].next;
    }
    return number;
}

static void link_name(struct names *names, uint32_t number)
{
    uint32_t *chain = chain_of(names, names_text(names, number));
    names->all.items[number].next = *chain;
    *chain = number;
}

static void grow_chains(struct names *names)
{
    free(names->chains);
    names->chain_count = MAX(CHAINS_MIN, 2 * names->chain_count);
    names->chains = memory_new(names->chain_count, sizeof *names->chains);
    for (uint32_t number = 1; number < names->all.count; number++) {
        if (names->all.items[number].holders > 0) {
            link_name(names, number);
        }
    }
}

static uint32_t add_name(struct names *names, struct slice text)
{
    if (names->count >= names->chain_count) {
        grow_chains(names);
    }
    while (names->first_free == 0) {
        names->first_free = (uint32_t)names->all.count;
        LIST_PUSH(names->all, (struct name){0});
    }

    uint32_t number = names->first_free;
    struct name *name = &names->all.items[number];
    names->first_free = name->next;
    *name = (struct name){.bytes = memory_copy(text.data, text.size), .size = (uint32_t)text.size};
    link_name(names, number);
    names->count++;
    names->bytes += sizeof *name + ALLOCATION_OVERHEAD + text.size;
    return number;
}

uint32_t names_hold(struct names *names, struct slice text)
{
    uint32_t number = names_find(names, text);
    if (number == 0) {
        number = add_name(names, text);
    }
    names->all.items[number].holders++;
    names->last_used = number;
    return number;
}

void names_release(struct names *names, uint32_t number)
{
    struct name *name = &names->all.items[number];
    if (--name->holders > 0) {
        return;
    }

    uint32_t *link = chain_of(names, names_text(names, number));
    while (*link != number) {
        link = &names->all.items[*link].next;
    }
    *link = name->next;

    names->count--;
    names->bytes -= sizeof *name + ALLOCATION_OVERHEAD + name->size;
    free(name->bytes);
    *name = (struct name){.next = names->first_free};
    names->first_free = number;
    names->last_used = 0;
}
