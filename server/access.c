#include "server/access.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

_Static_assert(LOGIN_PROOF_SIZE == SHA256_DIGEST_LENGTH, "a proof is a SHA-256");

static const struct user_config *find_user(const struct config *config, struct slice name)
{
    const struct user_config *found = NULL;
    for (size_t i = 0; i < config->user_count; i++) {
        if (slice_equal(name, slice_of_text(config->users[i].name))) {
            found = &config->users[i];
        }
    }
    return found;
}

/* Hashes have one length, so comparing them does not show the length of a password. */
static bool proves(const struct login *login, const char *credential)
{
    struct slice expected = slice_of_text(credential == NULL ? "" : credential);
    uint8_t proof[LOGIN_PROOF_SIZE];
    SHA256(expected.data, expected.size, proof);
    return CRYPTO_memcmp(proof, login->proof, sizeof proof) == 0 && credential != NULL;
}

bool access_log_in(const struct config *config, struct slice user, struct slice password,
                   struct login *login)
{
    const struct user_config *found = find_user(config, user);
    struct login attempt = {0};
    SHA256(password.data, password.size, attempt.proof);
    if (!proves(&attempt, found == NULL ? NULL : found->password.text) || found == NULL) {
        return false;
    }

    memcpy(attempt.user, found->name, NAME_SIZE);
    *login = attempt;
    return true;
}

bool access_log_in_by_certificate(const struct config *config, const SSL *connection,
                                  struct login *login)
{
    for (size_t i = 0; i < config->user_count; i++) {
        const struct user_config *user = &config->users[i];
        if (user->certificate_name != NULL &&
            tls_peer_is_named(connection, user->certificate_name)) {
            struct slice name = slice_of_text(user->certificate_name);
            *login = (struct login){.is_by_certificate = true};
            memcpy(login->user, user->name, NAME_SIZE);
            SHA256(name.data, name.size, login->proof);
            return true;
        }
    }
    return false;
}

const struct user_config *access_user(const struct config *config, const struct login *login)
{
    const struct user_config *user = find_user(config, slice_of_text(login->user));
    if (user == NULL) {
        return NULL;
    }
    const char *credential =
        login->is_by_certificate ? user->certificate_name : user->password.text;
    return proves(login, credential) ? user : NULL;
}

unsigned access_roles(const struct config *config, const struct login *login)
{
    if (config->user_count == 0) {
        return ROLES_ALL;
    }
    const struct user_config *user = access_user(config, login);
    if (user == NULL) {
        return 0;
    }
    return (user->roles & ROLE_ADMIN) != 0 ? user->roles | ROLE_METRICS : user->roles;
}

const char *access_role_name(enum role role)
{
    switch (role) {
    case ROLE_READ:
        return "read";
    case ROLE_WRITE:
        return "write";
    case ROLE_ADMIN:
        return "admin";
    case ROLE_SHIP:
        return "ship";
    default:
        return "metrics";
    }
}
