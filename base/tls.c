#include "base/tls.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

static bool fail(struct error *error, const char *problem)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return error_set(error, ERROR_INVALID, "%s (%s)", problem,
                     reason == NULL ? "OpenSSL gives no reason" : reason);
}

/* Calls `take` for each certificate. It gets the index, and the certificate on loan. */
static bool read_certificates(const char *text, bool (*take)(SSL_CTX *, size_t, X509 *),
                              SSL_CTX *context, struct error *error)
{
    ERR_clear_error();
    BIO *input = BIO_new_mem_buf(text, -1);
    size_t count = 0;
    bool is_taken = true;
    X509 *certificate;
    while (is_taken && (certificate = PEM_read_bio_X509(input, NULL, NULL, "")) != NULL) {
        is_taken = take == NULL || take(context, count, certificate);
        X509_free(certificate);
        count++;
    }
    BIO_free(input);

    if (!is_taken) {
        return fail(error, "a certificate is refused");
    }
    if (count == 0 || ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) {
        return fail(error, "the file is not a list of certificates in PEM");
    }
    ERR_clear_error();
    return true;
}

bool tls_check_certificates(const char *text, struct error *error)
{
    return read_certificates(text, NULL, NULL, error);
}

static bool add_to_chain(SSL_CTX *context, size_t index, X509 *certificate)
{
    return index == 0 ? SSL_CTX_use_certificate(context, certificate) == 1
                      : SSL_CTX_add1_chain_cert(context, certificate) == 1;
}

static bool add_authority(SSL_CTX *context, size_t index, X509 *certificate)
{
    (void)index;
    return X509_STORE_add_cert(SSL_CTX_get_cert_store(context), certificate) == 1 &&
           SSL_CTX_add_client_CA(context, certificate) == 1;
}

static bool use_key(SSL_CTX *context, const char *text, struct error *error)
{
    /* The empty pass phrase keeps OpenSSL from asking for one at the terminal. */
    BIO *input = BIO_new_mem_buf(text, -1);
    EVP_PKEY *key = PEM_read_bio_PrivateKey(input, NULL, NULL, "");
    BIO_free(input);
    if (key == NULL) {
        return fail(error, "the file is not a private key in PEM without a pass phrase");
    }

    bool fits =
        SSL_CTX_use_PrivateKey(context, key) == 1 && SSL_CTX_check_private_key(context) == 1;
    EVP_PKEY_free(key);
    return fits || fail(error, "the key does not belong to the certificate");
}

SSL_CTX *tls_new_listener(const char *chain, const char *key, const char *authorities,
                          struct error *error)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (context == NULL) {
        fail(error, "TLS cannot start");
        return NULL;
    }

    /* No session is resumed, so each connection's certificate is checked afresh. */
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context,
                        SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_verify(context, authorities == NULL ? SSL_VERIFY_NONE : SSL_VERIFY_PEER, NULL);

    if (!read_certificates(chain, add_to_chain, context, error) || !use_key(context, key, error) ||
        (authorities != NULL && !read_certificates(authorities, add_authority, context, error))) {
        SSL_CTX_free(context);
        return NULL;
    }
    return context;
}

bool tls_peer_is_named(const SSL *connection, const char *name)
{
    /* To OpenSSL, a name that begins with a dot stands for all below it. */
    X509 *certificate = SSL_get0_peer_certificate(connection);
    return certificate != NULL && SSL_get_verify_result(connection) == X509_V_OK &&
           name[0] != '.' &&
           X509_check_host(certificate, name, 0, X509_CHECK_FLAG_NO_WILDCARDS, NULL) == 1;
}
