/* OpenSSL, set up for the ports of a node. Certificates and keys are given as PEM text. */
#pragma once

#include "base/error.h"

#include <openssl/ssl.h>

/* Whether the text holds one certificate or more. */
bool tls_check_certificates(const char *text, struct error *error);

/* A context for TLS 1.2 and later, to be freed with SSL_CTX_free. `chain` begins with the node's
 * own certificate. With `authorities`, a client is asked for a certificate and need not have one,
 * but one that they did not sign fails the handshake. */
SSL_CTX *tls_new_listener(const char *chain, const char *key, const char *authorities,
                          struct error *error);

/* Whether the other end has shown a verified certificate with this DNS name, or, if it has no DNS
 * names, with this common name. A wildcard matches nothing. */
bool tls_peer_is_named(const SSL *connection, const char *name);
