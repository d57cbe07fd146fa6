#include "shipper/kafka/rdkafka/secrets.h"

#include <stdio.h>
#include <stdlib.h>

/* Shorter pieces of a secret match ordinary words by chance. */
#define PIECE_SIZE 6

static bool holds_credential(const char *name)
{
    static const char *const PARTS[] = {"password", "secret", "key.pem", "oauthbearer"};
    for (size_t i = 0; i < COUNT_OF(PARTS); i++) {
        if (strstr(name, PARTS[i]) != NULL) {
            return true;
        }
    }
    return false;
}

void secrets_gather(struct secrets *secrets, const struct kafka_config *config)
{
    for (size_t i = 0; i < config->property_files.count; i++) {
        LIST_PUSH(secrets->values, memory_copy_text(config->property_files.items[i].value.text));
    }
    for (size_t i = 0; i < config->properties.count; i++) {
        if (holds_credential(config->properties.items[i].name)) {
            LIST_PUSH(secrets->values, memory_copy_text(config->properties.items[i].value.text));
        }
    }
}

void secrets_free(struct secrets *secrets)
{
    for (size_t i = 0; i < secrets->values.count; i++) {
        free(secrets->values.items[i]);
    }
    free((void *)secrets->values.items);
}

struct shown_words secrets_hide(const struct secrets *secrets, const char *words)
{
    struct shown_words shown;
    (void)snprintf(shown.text, sizeof shown.text, "%s", words);
    size_t size = strlen(shown.text);

    for (size_t i = 0; i < secrets->values.count; i++) {
        struct slice secret = slice_of_text(secrets->values.items[i]);
        size_t piece_size = MIN(secret.size, PIECE_SIZE);
        for (size_t at = 0; at + piece_size <= size; at++) {
            if (memmem(secret.data, secret.size, words + at, piece_size) != NULL) {
                memset(shown.text + at, '*', piece_size);
            }
        }
    }
    return shown;
}
