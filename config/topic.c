#include "config/topic.h"

#include "base/memory.h"

#include <stdio.h>
#include <stdlib.h>

#define NAMESPACE_FIELD "{namespace}"
#define SET_FIELD "{set}"

/* No name has it, so it shows where a set's name goes. */
#define SET_MARK "/"

bool kafka_has_topic_for_each_set(const struct kafka_config *kafka)
{
    return strstr(kafka->topic, SET_FIELD) != NULL;
}

static bool skip(const char **text, const char *field)
{
    bool is_next = strncmp(*text, field, strlen(field)) == 0;
    *text += is_next ? strlen(field) : 0;
    return is_next;
}

/* Returns false if it does not fit. */
static bool expand(const char *pattern, const char *namespace_name, const char *set,
                   struct topic_name *name)
{
    size_t size = 0;
    *name = (struct topic_name){0};
    while (*pattern != '\0') {
        struct slice piece = skip(&pattern, NAMESPACE_FIELD) ? slice_of_text(namespace_name)
                             : skip(&pattern, SET_FIELD)     ? slice_of_text(set)
                                                             : slice_of(pattern++, 1);
        if (size + piece.size >= TOPIC_NAME_SIZE) {
            return false;
        }
        memcpy(name->text + size, piece.data, piece.size);
        size += piece.size;
    }
    return true;
}

bool kafka_topic_is_valid(const struct kafka_config *kafka, const char *namespace_name)
{
    char longest_set[TOPIC_SET_SIZE_MAX + 1] = {0};
    memset(longest_set, '_', TOPIC_SET_SIZE_MAX);

    struct topic_name name;
    return expand(kafka->topic, namespace_name, longest_set, &name) && name.text[0] != '\0' &&
           strspn(name.text, TOPIC_CHARACTERS) == strlen(name.text) &&
           strcmp(name.text, ".") != 0 && strcmp(name.text, "..") != 0;
}

struct topic_name kafka_topic_of(const struct kafka_config *kafka, const char *namespace_name,
                                 struct slice set)
{
    /* Kafka refuses two topics that differ only by '.' and '_'. */
    char spelled[TOPIC_SET_SIZE_MAX + 1] = "_";
    for (size_t i = 0; i < MIN(set.size, TOPIC_SET_SIZE_MAX); i++) {
        char byte = (char)set.data[i];
        bool is_plain = byte != '\0' && byte != '.' && strchr(TOPIC_CHARACTERS, byte) != NULL;
        spelled[i] = (char)(is_plain ? byte : '_');
    }

    struct topic_name name;
    expand(kafka->topic, namespace_name, spelled, &name);
    return name;
}

void kafka_topic_ends(const struct kafka_config *kafka, const char *namespace_name,
                      struct topic_name *prefix, struct topic_name *suffix)
{
    expand(kafka->topic, namespace_name, SET_MARK, prefix);
    const char *last = strrchr(prefix->text, SET_MARK[0]);
    (void)snprintf(suffix->text, sizeof suffix->text, "%s", last == NULL ? "" : last + 1);
    prefix->text[strcspn(prefix->text, SET_MARK)] = '\0';
}

uint64_t kafka_message_size_max(const struct kafka_config *kafka)
{
    for (size_t i = 0; i < kafka->properties.count; i++) {
        if (strcmp(kafka->properties.items[i].name, "message.max.bytes") == 0) {
            return strtoull(kafka->properties.items[i].value.text, NULL, 0);
        }
    }
    return 0;
}
