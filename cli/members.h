/* A cluster in words, from the `cluster` of a node's status. */
#pragma once

#include "cli/fields.h"

#include <string.h>

/* NULL if there is none of that name. */
const json_t *members_find(const json_t *cluster, const char *name);

static inline bool member_is(const json_t *member, const char *state)
{
    return strcmp(field_text(member, "state"), state) == 0;
}

/* What is being moved, and how far that has got. It holds no text from the node. */
struct migration_words {
    char text[200];
};
struct migration_words members_describe_migration(const json_t *cluster);

/* A row for each member. */
void members_print_table(const json_t *cluster);

/* A line for each thing that is wrong or under way, or one that says that nothing is. */
void members_print_verdict(const json_t *cluster);
