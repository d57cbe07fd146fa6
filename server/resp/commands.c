#include "server/resp/commands.h"

#include <stdlib.h>

#define BUCKET_BITS 9
#define BUCKET_COUNT ((size_t)1 << BUCKET_BITS)
#define NAME_SIZE_MAX 32
#define LOWER_CASE_BIT 0x20
#define HASH_MULTIPLIER 0x9e3779b1U

_Static_assert(COMMANDS_MAX <= BUCKET_COUNT / 2, "the index needs more buckets");

struct command_index {
    const struct command *buckets[BUCKET_COUNT];
};

static size_t bucket_of(struct slice name)
{
    uint32_t hash = 0;
    for (size_t i = 0; i < name.size; i++) {
        hash = (hash + (name.data[i] | LOWER_CASE_BIT)) * HASH_MULTIPLIER;
    }
    return hash >> (32 - BUCKET_BITS);
}

/* is_word, without the calls into the C library that every command would pay for. */
static bool has_name(const struct command *command, struct slice name)
{
    for (size_t i = 0; i < name.size; i++) {
        uint8_t byte = name.data[i];
        if (byte >= 'A' && byte <= 'Z') {
            byte |= LOWER_CASE_BIT;
        }
        if (byte == '\0' || byte != (uint8_t)command->name[i]) {
            return false;
        }
    }
    return command->name[name.size] == '\0';
}

size_t command_subcommand_count(const struct command *command)
{
    if (command_is_subcommand(command)) {
        return 0;
    }

    const struct command *next = command + 1;
    while (next < command_table + command_count && command_is_subcommand(next)) {
        next++;
    }
    return (size_t)(next - command) - 1;
}

struct command_index *command_index_new(void)
{
    struct command_index *index = memory_new(1, sizeof *index);
    for (size_t i = 0; i < command_count; i += 1 + command_subcommand_count(&command_table[i])) {
        size_t bucket = bucket_of(slice_of_text(command_table[i].name));
        while (index->buckets[bucket] != NULL) {
            bucket = (bucket + 1) % BUCKET_COUNT;
        }
        index->buckets[bucket] = &command_table[i];
    }
    return index;
}

void command_index_free(struct command_index *index)
{
    free(index);
}

const struct command *command_find(const struct command_index *index, struct slice name)
{
    if (name.size > NAME_SIZE_MAX) {
        return NULL;
    }

    size_t bucket = bucket_of(name);
    while (index->buckets[bucket] != NULL && !has_name(index->buckets[bucket], name)) {
        bucket = (bucket + 1) % BUCKET_COUNT;
    }
    return index->buckets[bucket];
}

const struct command *command_choose(const struct command *command, struct slice name)
{
    size_t count = command_subcommand_count(command);
    size_t prefix_size = strlen(command->name) + 1;

    for (size_t i = 1; i <= count; i++) {
        if (is_word(name, command[i].name + prefix_size)) {
            return &command[i];
        }
    }
    return count == 0 ? command : NULL;
}

struct key_range command_key_range(const struct command *command, const struct slice *arguments,
                                   size_t count)
{
    int64_t number = 0;
    switch (command->keys) {
    case KEYS_FIRST:
        return (struct key_range){1, MIN(count, 2), 1};
    case KEYS_TWO:
        return (struct key_range){1, MIN(count, 3), 1};
    case KEYS_ALL:
        return (struct key_range){1, count, 1};
    case KEYS_PAIRED:
        return (struct key_range){1, count, 2};
    case KEYS_COUNTED:
        if (count > 3 && parse_integer(arguments[2], &number) && (uint64_t)number <= count - 3) {
            return (struct key_range){3, 3 + (size_t)number, 1};
        }
        break;
    case KEYS_NONE:
        break;
    }
    return (struct key_range){0, 0, 1};
}
