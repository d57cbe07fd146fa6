#include "server/http/mandate.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define VERSION "1 "
#define HEX_BASE 16
#define CLIENT_ROLES (ROLE_READ | ROLE_WRITE | ROLE_ADMIN)

void hex_put_word(uint64_t word, struct buffer *into)
{
    buffer_printf(into, "%016" PRIx64, word);
}

void hex_put_partitions(struct partitions choice, struct buffer *into)
{
    for (size_t i = 0; i < PARTITION_WORDS; i++) {
        hex_put_word(choice.words[i], into);
    }
}

uint64_t hex_word(const char *digits)
{
    char word[HEX_WORD_SIZE + 1] = {0};
    memcpy(word, digits, HEX_WORD_SIZE);
    return strtoull(word, NULL, HEX_BASE);
}

struct partitions hex_partitions(const char *digits)
{
    struct partitions choice;
    for (size_t i = 0; i < PARTITION_WORDS; i++) {
        choice.words[i] = hex_word(digits + i * HEX_WORD_SIZE);
    }
    return choice;
}

void mandate_print(const struct mandate *mandate, const char *wire_name, struct buffer *into)
{
    buffer_printf(into, MANDATE_HEADER ": " VERSION "%s ", wire_name);
    hex_put_word(mandate->roles, into);
    buffer_printf(into, " ");
    hex_put_word(mandate->cutoff, into);
    buffer_printf(into, " ");
    hex_put_partitions(mandate->scope, into);
}

/* The role `ship` is not enough: other sites have it too. */
static bool is_of_cluster(const struct config *config, const struct user_config *user)
{
    if ((user->roles & ROLE_SHIP) == 0) {
        return false;
    }
    return user->site[0] == '\0' ? strcmp(user->name, config->cluster.peers.user) == 0
                                 : strcmp(user->site, config->site) == 0;
}

/* Returns the digits after a space, or NULL. */
static const char *take_digits(const char **text, size_t size)
{
    const char *digits = *text + 1;
    if (**text != ' ' || strspn(digits, HEX_DIGITS) != size) {
        return NULL;
    }
    *text = digits + size;
    return digits;
}

static bool read_fields(struct mandate *mandate, const char *text)
{
    const char *roles = take_digits(&text, HEX_WORD_SIZE);
    const char *cutoff = take_digits(&text, HEX_WORD_SIZE);
    const char *scope = take_digits(&text, HEX_PARTITIONS_SIZE);
    if (roles == NULL || cutoff == NULL || scope == NULL || *text != '\0') {
        return false;
    }

    *mandate = (struct mandate){
        .is_relayed = true,
        .roles = (unsigned)(hex_word(roles) & CLIENT_ROLES),
        .cutoff = hex_word(cutoff),
        .scope = hex_partitions(scope),
    };
    return true;
}

bool mandate_accept(struct mandate *mandate, const char *text, const struct config *config,
                    const struct user_config *user, struct error *error)
{
    if (!config_is_clustered(config)) {
        return error_set(error, ERROR_INVALID, "this node is in no cluster");
    }
    if (user != NULL && !is_of_cluster(config, user)) {
        return error_set(error, ERROR_INVALID,
                         "the user \"%s\" may not pass requests on; that takes the role ship, and "
                         "either `site: %s` or being the `user` of `cluster`",
                         user->name, config->site);
    }
    if (strncmp(text, VERSION, strlen(VERSION)) != 0) {
        return error_set(error, ERROR_UNSUPPORTED, MANDATE_HEADER " is of an unknown version");
    }

    text += strlen(VERSION);
    struct slice name = slice_of(text, strcspn(text, " "));
    if (!slice_equal(name, slice_of_text(config->wire_name))) {
        return error_set(error, ERROR_INVALID,
                         "a request for %s has reached %s; check `advertise-url`",
                         slice_printable(name).text, config->wire_name);
    }
    return read_fields(mandate, text + name.size) ||
           error_set(error, ERROR_INVALID, MANDATE_HEADER " is malformed");
}
