/* The values of properties that must not be shown. librdkafka and brokers quote what they cannot
 * use, in whole or in part, so their words pass through here. */
#pragma once

#include "base/error.h"
#include "base/memory.h"
#include "config/config.h"

/* Zeroed, it has none. */
struct secrets {
    LIST(char *) values;
};

/* Copies all that comes from files, and the other properties that can hold a credential. */
void secrets_gather(struct secrets *secrets, const struct kafka_config *config);
void secrets_free(struct secrets *secrets);

struct shown_words {
    char text[ERROR_MESSAGE_SIZE];
};

/* The words, with stars for each piece of a secret. */
struct shown_words secrets_hide(const struct secrets *secrets, const char *words);
