/* What a member of a cluster adds to a request that it passes to another, in one header:
 *
 *   Tombship-Relay: 1 SITE/NAME ROLES CUTOFF SCOPE
 *
 * That is the version, the member that it is meant for, and the fields below in hex. */
#pragma once

#include "base/partitions.h"
#include "config/config.h"

#define MANDATE_HEADER "Tombship-Relay"

struct mandate {
    bool is_relayed;         /* it is answered here or refused, and never passed on again */
    unsigned roles;          /* of the client, which count in place of the member's */
    uint64_t cutoff;         /* of a truncation; 0 only asks for one */
    struct partitions scope; /* of a request for many partitions: those to answer for */
};

/* Appends the header, without a line end. */
void mandate_print(const struct mandate *mandate, const char *wire_name, struct buffer *into);

/* Reads the header's value, which a login has sent. `user` is NULL on a node without users. */
bool mandate_accept(struct mandate *mandate, const char *text, const struct config *config,
                    const struct user_config *user, struct error *error);

/* ---- Its numbers, which a scan's cursor shares ---- */

#define HEX_WORD_SIZE ((size_t)16)
#define HEX_PARTITIONS_SIZE (PARTITION_WORDS * HEX_WORD_SIZE)
#define HEX_DIGITS "0123456789abcdef"

void hex_put_word(uint64_t word, struct buffer *into);
void hex_put_partitions(struct partitions choice, struct buffer *into);

/* The caller has checked that there are enough digits. */
uint64_t hex_word(const char *digits);
struct partitions hex_partitions(const char *digits);
