#include "shipper/http/post.h"

#include "base/format.h"
#include "base/memory.h"
#include "shipper/http/transport.h"
#include "shipper/wire/envelope.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/socket.h>

#define CONNECT_TIMEOUT_SECONDS 5L
#define STALL_TIMEOUT (10 * SECOND)

/* A transfer that keeps moving has this long, and more for a large request. */
#define TOTAL_TIMEOUT_SECONDS 60L
#define SLOWEST_BYTES_PER_SECOND KIB

/* A connection that is never idle would else never see its name point elsewhere. */
#define CONNECTION_LIFETIME_SECONDS 300L

#define UPLOAD_BUFFER_SIZE (256 * KIB)

/* Bytes that wait in the kernel look like a stall from here, so only this many may. */
#define UNSENT_SIZE_MAX (128 * KIB)

enum http_status {
    STATUS_OK = 200,
    STATUS_BAD_REQUEST = 400,
    STATUS_UNAUTHORIZED = 401,
    STATUS_FORBIDDEN = 403,
    STATUS_TOO_LARGE = 413,
};

/* One with no value keeps libcurl from sending its own. */
static const char *const request_headers[] = {
    ("Content-Type: " SHIP_CONTENT_TYPE),
    "Expect:",
    "Accept:",
};

static const struct {
    CURLoption option;
    long value;
} fixed_options[] = {
    {CURLOPT_NOSIGNAL, 1},
    {CURLOPT_HTTP_VERSION, CURL_HTTP_VERSION_1_1},
    {CURLOPT_FOLLOWLOCATION, 0},
    {CURLOPT_SSLVERSION, CURL_SSLVERSION_TLSv1_2},
    {CURLOPT_SSL_VERIFYPEER, 1},
    {CURLOPT_SSL_VERIFYHOST, 2},
    {CURLOPT_TCP_NODELAY, 1},
    {CURLOPT_TCP_KEEPALIVE, 1},
    {CURLOPT_CONNECTTIMEOUT, CONNECT_TIMEOUT_SECONDS},
    {CURLOPT_MAXLIFETIME_CONN, CONNECTION_LIFETIME_SECONDS},
    {CURLOPT_UPLOAD_BUFFERSIZE, UPLOAD_BUFFER_SIZE},
    /* Ending a transfer leaves a name lookup to finish by itself, and does not wait for it. */
    {CURLOPT_QUICK_EXIT, 1},
};

static bool append_ship_path(CURLU *parts)
{
    char *base = NULL;
    if (curl_url_get(parts, CURLUPART_PATH, &base, 0) != CURLUE_OK) {
        return false;
    }
    size_t size = strlen(base);
    while (size > 0 && base[size - 1] == '/') {
        size--;
    }

    struct buffer path = {0};
    buffer_printf(&path, "%.*s" SHIP_PATH, (int)size, base);
    CURLUcode result = curl_url_set(parts, CURLUPART_PATH, (const char *)path.data, 0);

    buffer_free(&path);
    curl_free(base);
    return result == CURLUE_OK;
}

static bool has_http_scheme(CURLU *parts)
{
    char *scheme = NULL;
    bool is_http = curl_url_get(parts, CURLUPART_SCHEME, &scheme, 0) == CURLUE_OK &&
                   (strcmp(scheme, "http") == 0 || strcmp(scheme, "https") == 0);
    curl_free(scheme);
    return is_http;
}

static bool parse_url(struct http_target *target, const char *url)
{
    CURLU *parts = curl_url();
    bool is_valid = parts != NULL && curl_url_set(parts, CURLUPART_URL, url, 0) == CURLUE_OK &&
                    has_http_scheme(parts) && append_ship_path(parts) &&
                    curl_url_get(parts, CURLUPART_URL, &target->url, 0) == CURLUE_OK &&
                    curl_url_set(parts, CURLUPART_USER, NULL, 0) == CURLUE_OK &&
                    curl_url_set(parts, CURLUPART_PASSWORD, NULL, 0) == CURLUE_OK &&
                    curl_url_get(parts, CURLUPART_URL, &target->address, 0) == CURLUE_OK;
    curl_url_cleanup(parts);
    return is_valid;
}

bool http_target_open(struct http_target *target, const char *url, struct error *error)
{
    if (!parse_url(target, url)) {
        return error_set(error, ERROR_INVALID, "\"%s\" is not a URL like http://host:8480",
                         slice_printable(slice_of_text(url)).text);
    }

    for (size_t i = 0; i < COUNT_OF(request_headers); i++) {
        struct curl_slist *longer = curl_slist_append(target->headers, request_headers[i]);
        if (longer == NULL) {
            return error_set(error, ERROR_FULL, "%s: libcurl has no memory", target->address);
        }
        target->headers = longer;
    }
    return true;
}

void http_target_free(struct http_target *target)
{
    curl_free(target->url);
    curl_free(target->address);
    curl_slist_free_all(target->headers);
}

static size_t take_reply(const char *bytes, size_t size, size_t count, void *context)
{
    struct http_post *post = context;
    struct buffer *reply = &post->exchange->reply;
    if (size * count > REPLY_SIZE_MAX - reply->size) {
        post->reply_is_too_large = true;
        return 0;
    }

    buffer_put(reply, bytes, size * count);
    return size * count;
}

static int tune_socket(void *context, curl_socket_t socket, curlsocktype purpose)
{
    (void)context;
    (void)purpose;
    int size = UNSENT_SIZE_MAX;
    (void)setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &size, sizeof size);
    return CURL_SOCKOPT_OK;
}

static bool set_options(struct http_post *post)
{
    CURL *handle = post->handle;
    for (size_t i = 0; i < COUNT_OF(fixed_options); i++) {
        if (curl_easy_setopt(handle, fixed_options[i].option, fixed_options[i].value) != CURLE_OK) {
            return false;
        }
    }

    return curl_easy_setopt(handle, CURLOPT_URL, post->target->url) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_PROXY, "") == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_HTTPHEADER, post->target->headers) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, post->detail) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_SOCKOPTFUNCTION, tune_socket) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, take_reply) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_WRITEDATA, post) == CURLE_OK;
}

bool http_post_open(struct http_post *post, const struct http_target *target, struct error *error)
{
    *post = (struct http_post){.target = target, .handle = curl_easy_init()};
    if (post->handle == NULL || !set_options(post)) {
        http_post_free(post);
        return error_set(error, ERROR_UNSUPPORTED,
                         "%s: libcurl refuses to set up a transfer; it must be 7.87 or later",
                         target->address);
    }
    return true;
}

static bool set_pem(CURL *handle, CURLoption option, char *text)
{
    struct curl_blob blob = {text, text == NULL ? 0 : strlen(text), CURL_BLOB_COPY};
    return text == NULL || curl_easy_setopt(handle, option, &blob) == CURLE_OK;
}

/* With an authority of one's own, the system's are not trusted beside it. */
static bool set_certificates(CURL *handle, const struct tls_config *tls)
{
    return set_pem(handle, CURLOPT_SSLCERT_BLOB, tls->cert.text) &&
           set_pem(handle, CURLOPT_SSLKEY_BLOB, tls->key.text) &&
           set_pem(handle, CURLOPT_CAINFO_BLOB, tls->ca.text) &&
           (tls->ca.text == NULL || (curl_easy_setopt(handle, CURLOPT_CAINFO, NULL) == CURLE_OK &&
                                     curl_easy_setopt(handle, CURLOPT_CAPATH, NULL) == CURLE_OK));
}

bool http_post_secure(struct http_post *post, const struct destination_config *destination,
                      const struct tls_config *tls, struct error *error)
{
    CURL *handle = post->handle;
    bool has_login =
        destination->password.text == NULL ||
        (curl_easy_setopt(handle, CURLOPT_USERNAME, destination->user) == CURLE_OK &&
         curl_easy_setopt(handle, CURLOPT_PASSWORD, destination->password.text) == CURLE_OK);
    return (has_login && set_certificates(handle, tls)) ||
           error_set(error, ERROR_UNSUPPORTED,
                     "%s: libcurl refuses the login or the certificates; it must use OpenSSL",
                     post->target->address);
}

void http_post_free(struct http_post *post)
{
    curl_easy_cleanup(post->handle);
    post->handle = NULL;
}

void http_post_begin(struct http_post *post, struct exchange *exchange, uint64_t now)
{
    post->exchange = exchange;
    post->reply_is_too_large = false;
    post->bytes_moved = 0;
    post->moved_at = now;
    post->detail[0] = '\0';

    const struct buffer *request = &exchange->request;
    long timeout = TOTAL_TIMEOUT_SECONDS + (long)(request->size / SLOWEST_BYTES_PER_SECOND);
    curl_easy_setopt(post->handle, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)request->size);
    curl_easy_setopt(post->handle, CURLOPT_POSTFIELDS, request->data);
    curl_easy_setopt(post->handle, CURLOPT_TIMEOUT, timeout);
}

/* libcurl's own low-speed limit works on an average, and so notices several seconds later. */
bool http_post_has_stalled(struct http_post *post, uint64_t now)
{
    curl_off_t sent = 0;
    curl_easy_getinfo(post->handle, CURLINFO_SIZE_UPLOAD_T, &sent);
    curl_off_t moved = sent + (curl_off_t)post->exchange->reply.size;
    if (moved != post->bytes_moved) {
        post->bytes_moved = moved;
        post->moved_at = now;
    }

    if (now - post->moved_at < STALL_TIMEOUT) {
        return false;
    }
    error_set(&post->exchange->error, ERROR_UNREACHABLE, "%s: no answer for %s",
              post->target->address, format_duration(STALL_TIMEOUT).text);
    return true;
}

void http_post_judge(struct http_post *post, CURLcode result)
{
    const char *address = post->target->address;
    struct error *error = &post->exchange->error;
    struct slice reply = buffer_slice(&post->exchange->reply);
    long status = 0;
    curl_easy_getinfo(post->handle, CURLINFO_RESPONSE_CODE, &status);

    /* A server may refuse the size and hang up, so that the rest of the upload fails. */
    if (status == STATUS_TOO_LARGE) {
        error_set(error, ERROR_TOO_LARGE, "%s: HTTP 413: a request of %s is too large", address,
                  format_size(post->exchange->request.size).text);
    } else if (status == STATUS_UNAUTHORIZED || status == STATUS_FORBIDDEN) {
        error_set(error, ERROR_UNREACHABLE,
                  "%s: HTTP %ld: the login is refused; that site needs a user with the role `ship` "
                  "for this destination's `user` or this node's certificate: %s",
                  address, status, slice_printable(reply).text);
    } else if (post->reply_is_too_large) {
        error_set(error, ERROR_DAMAGED, "%s: the reply is larger than %s; is that a tombship node?",
                  address, format_size(REPLY_SIZE_MAX).text);
    } else if (result != CURLE_OK) {
        error_set(error, ERROR_UNREACHABLE, "%s: %s", address,
                  post->detail[0] != '\0' ? post->detail : curl_easy_strerror(result));
    } else if (status != STATUS_OK &&
               !(status == STATUS_BAD_REQUEST && envelope_has_magic(reply))) {
        error_set(error, ERROR_UNREACHABLE, "%s: HTTP %ld%s%s", address, status,
                  reply.size > 0 ? ": " : "", slice_printable(reply).text);
    }
}
