/* One libcurl handle, which carries one exchange of an HTTP transport at a time. */
#pragma once

#include "base/memory.h"
#include "config/config.h"
#include "shipper/transport.h"
#include "shipper/wire/wire.h"

#include <curl/curl.h>

/* What the posts to one destination share. */
struct http_target {
    char *url;
    char *address; /* for messages: the URL without a login */
    struct curl_slist *headers;
};

/* A zeroed target may be freed, and so may one that failed to open. */
bool http_target_open(struct http_target *target, const char *url, struct error *error);
void http_target_free(struct http_target *target);

struct http_post {
    const struct http_target *target;
    CURL *handle;
    struct exchange *exchange;
    bool reply_is_too_large;
    curl_off_t bytes_moved;
    uint64_t moved_at; /* steady ns */
    char detail[CURL_ERROR_SIZE];
};

/* The post must stay in place. If this fails, it need not be freed. */
bool http_post_open(struct http_post *post, const struct http_target *target, struct error *error);
void http_post_free(struct http_post *post);

/* Gives the handle copies of the login and the certificates. */
bool http_post_secure(struct http_post *post, const struct destination_config *destination,
                      const struct tls_config *tls, struct error *error);

/* Readies the handle for an exchange whose request is sealed. */
void http_post_begin(struct http_post *post, struct exchange *exchange, uint64_t now);

/* Whether no byte has moved for too long. If so, it has set the error of the exchange. */
bool http_post_has_stalled(struct http_post *post, uint64_t now);

/* Sets the error of the exchange from the outcome of its transfer. */
void http_post_judge(struct http_post *post, CURLcode result);
