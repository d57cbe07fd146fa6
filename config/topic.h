/* The names of Kafka's topics, from a `topic` that may hold {namespace} and {set}, and the size of
 * the messages that they take. */
#pragma once

#include "config/config.h"

#define TOPIC_NAME_SIZE 250
#define TOPIC_SET_SIZE_MAX 64 /* the part of a set's name that counts */
#define TOPIC_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-"

struct topic_name {
    char text[TOPIC_NAME_SIZE];
};

bool kafka_has_topic_for_each_set(const struct kafka_config *kafka);

/* Whether every set of the namespace gets a name that Kafka takes. */
bool kafka_topic_is_valid(const struct kafka_config *kafka, const char *namespace_name);

/* Sets may share a topic, since a key holds its set's name. */
struct topic_name kafka_topic_of(const struct kafka_config *kafka, const char *namespace_name,
                                 struct slice set);

/* How each topic of a namespace begins and ends. If it has but one, the prefix is its name. */
void kafka_topic_ends(const struct kafka_config *kafka, const char *namespace_name,
                      struct topic_name *prefix, struct topic_name *suffix);

/* The property `message.max.bytes`; 0 if it is not given. */
uint64_t kafka_message_size_max(const struct kafka_config *kafka);
