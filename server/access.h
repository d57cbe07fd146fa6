/* Who may do what. With no users, anyone may do anything. */
#pragma once

#include "base/tls.h"
#include "config/config.h"

#define LOGIN_PROOF_SIZE 32

/* Whom a connection has shown itself to be; zeroed, nobody. It points to nothing, so it outlives a
 * reload. */
struct login {
    char user[NAME_SIZE];
    bool is_by_certificate;
    uint8_t proof[LOGIN_PROOF_SIZE]; /* a hash of the password, or of the certificate's name */
};

/* Takes as long for an unknown user as for a wrong password. A failure leaves `login` alone. */
bool access_log_in(const struct config *config, struct slice user, struct slice password,
                   struct login *login);

/* Logs in as the user whose `certificate-name` the client's certificate has, if there is one. */
bool access_log_in_by_certificate(const struct config *config, const SSL *connection,
                                  struct login *login);

/* The user as the configuration has it now, until the loop turns. NULL for nobody, and once a
 * reload has removed the user or changed what it logged in with. */
const struct user_config *access_user(const struct config *config, const struct login *login);

/* The bits of `enum role` that a login has now. `admin` includes `metrics`. It costs a hash, so
 * keep the result for as long as node_reloads().done stays the same. */
unsigned access_roles(const struct config *config, const struct login *login);

/* "read", "write" and so on. */
const char *access_role_name(enum role role);
