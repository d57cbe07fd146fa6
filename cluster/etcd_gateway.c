#include "cluster/etcd_gateway.h"

#include "shipper/http/post.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#define POLL_MS 1000
#define STATUS_OK 200
#define STATUS_SERVER_ERROR 500

struct gateway {
    struct env *env;
    LIST(char *) urls;
    size_t turn;
    json_t *login; /* NULL with no user */
    char *token;   /* NULL: it has yet to log in. Empty: etcd asks for no login */
    atomic_bool is_interrupted;

    CURLM *multi;
    struct http_target target;
    struct http_post post;
    struct exchange exchange;
};

/* ---- Values ---- */

json_t *gateway_bytes(struct slice bytes)
{
    unsigned char *text = memory_new(bytes.size / 3 + 2, 4);
    int size = EVP_EncodeBlock(text, bytes.data, (int)bytes.size);
    json_t *string = json_stringn_nocheck((const char *)text, (size_t)size);
    free(text);
    return string;
}

json_t *gateway_number(uint64_t number)
{
    return json_sprintf("%" PRIu64, number);
}

bool gateway_read_bytes(const json_t *object, const char *field, struct buffer *into)
{
    const json_t *string = json_object_get(object, field);
    const char *text = json_string_value(string);
    size_t length = json_string_length(string);
    if (length == 0) {
        return string == NULL || text != NULL;
    }

    int size =
        EVP_DecodeBlock(buffer_reserve(into, length), (const unsigned char *)text, (int)length);
    if (size < 3) {
        return false;
    }
    into->size += (size_t)size - (text[length - 1] == '=') - (text[length - 2] == '=');
    return true;
}

uint64_t gateway_read_number(const json_t *object, const char *field)
{
    const char *text = json_string_value(json_object_get(object, field));
    return text == NULL || text[0] == '-' ? 0 : strtoull(text, NULL, 10);
}

/* ---- One request to one URL ---- */

static CURLcode transfer(struct gateway *gateway)
{
    CURLcode result = CURLE_ABORTED_BY_CALLBACK;
    int running = 0;
    bool ok = curl_multi_add_handle(gateway->multi, gateway->post.handle) == CURLM_OK;
    while (ok && !atomic_load(&gateway->is_interrupted) &&
           curl_multi_perform(gateway->multi, &running) == CURLM_OK) {
        const CURLMsg *ended = curl_multi_info_read(gateway->multi, &running);
        if (ended != NULL) {
            result = ended->data.result;
            break;
        }
        ok = curl_multi_poll(gateway->multi, NULL, 0, POLL_MS, NULL) == CURLM_OK;
    }
    curl_multi_remove_handle(gateway->multi, gateway->post.handle);
    return result;
}

static struct curl_slist *make_headers(const char *token)
{
    struct curl_slist *headers = curl_slist_append(NULL, "Content-Type: application/json");
    headers = curl_slist_append(headers, "Expect:");
    /* A member that has no leader then says so at once. */
    headers = curl_slist_append(headers, "Grpc-Metadata-Hasleader: true");
    if (token != NULL && token[0] != '\0') {
        struct buffer line = {0};
        buffer_printf(&line, "Authorization: %s", token);
        headers = curl_slist_append(headers, (const char *)line.data);
        buffer_free(&line);
    }
    return headers;
}

/* A streamed reply, as to the renewal of a lease, has status 200 and nests its error. */
static json_t *read_reply(struct gateway *gateway, struct error *error)
{
    struct slice text = buffer_slice(&gateway->exchange.reply);
    json_t *reply = json_loadb((const char *)text.data, text.size, JSON_DISABLE_EOF_CHECK, NULL);
    const json_t *failure = json_object_get(reply, "error");
    long status = 0;
    curl_easy_getinfo(gateway->post.handle, CURLINFO_RESPONSE_CODE, &status);
    if (status == STATUS_OK && json_is_object(reply) && failure == NULL) {
        return reply;
    }

    if (json_is_object(failure)) {
        status = (long)json_integer_value(json_object_get(failure, "http_code"));
    }
    const char *message =
        json_string_value(json_object_get(json_is_object(failure) ? failure : reply, "message"));
    if (message != NULL) {
        error_set(error, status >= STATUS_SERVER_ERROR ? ERROR_UNREACHABLE : ERROR_INVALID, "%s",
                  slice_printable(slice_of_text(message)).text);
    } else {
        error_set(error, ERROR_UNREACHABLE, "HTTP %ld: %s", status, slice_printable(text).text);
    }
    json_decref(reply);
    return NULL;
}

static json_t *send_request(struct gateway *gateway, const char *path, const json_t *request,
                            uint64_t deadline, struct error *error)
{
    uint64_t now = gateway->env->steady_ns(gateway->env);
    if (now + MILLISECOND > deadline) {
        error_set(error, ERROR_UNREACHABLE, "no answer in time");
        return NULL;
    }

    struct exchange *exchange = &gateway->exchange;
    char *body = json_dumps(request, JSON_COMPACT);
    exchange->request.size = 0;
    exchange->reply.size = 0;
    buffer_printf(&exchange->request, "%s", body == NULL ? "" : body);
    free(body);

    struct buffer url = {0};
    buffer_printf(&url, "%s/v3/%s", gateway->urls.items[gateway->turn], path);
    struct curl_slist *headers = make_headers(gateway->token);
    struct http_post *post = &gateway->post;
    http_post_begin(post, exchange, now);
    curl_easy_setopt(post->handle, CURLOPT_URL, url.data);
    curl_easy_setopt(post->handle, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(post->handle, CURLOPT_TIMEOUT_MS, (long)((deadline - now) / MILLISECOND));
    CURLcode result = transfer(gateway);
    curl_slist_free_all(headers);
    buffer_free(&url);

    if (result != CURLE_OK) {
        error_set(error, ERROR_UNREACHABLE, "%s",
                  post->detail[0] != '\0' ? post->detail : curl_easy_strerror(result));
        return NULL;
    }
    return read_reply(gateway, error);
}

/* ---- Logging in ---- */

static bool log_in(struct gateway *gateway, uint64_t deadline, struct error *error)
{
    if (gateway->login == NULL || gateway->token != NULL) {
        return true;
    }

    json_t *reply = send_request(gateway, "auth/authenticate", gateway->login, deadline, error);
    if (reply == NULL && strstr(error->message, "authentication is not enabled") == NULL) {
        return error_wrap(error, "logging in as `etcd-user`");
    }
    const char *token = json_string_value(json_object_get(reply, "token"));
    gateway->token = memory_copy_text(token == NULL || strpbrk(token, "\r\n") != NULL ? "" : token);
    json_decref(reply);
    return true;
}

/* etcd's codes for these are those of other errors too. */
static bool calls_for_login(const struct error *error)
{
    static const char *const signs[] = {"invalid auth token", "user name is empty",
                                        "revision of auth store is old",
                                        "revision in header is old"};
    for (size_t i = 0; i < COUNT_OF(signs); i++) {
        if (strstr(error->message, signs[i]) != NULL) {
            return true;
        }
    }
    return false;
}

static json_t *send_logged_in(struct gateway *gateway, const char *path, const json_t *request,
                              uint64_t deadline, struct error *error)
{
    for (int tries = 0; tries < 2 && log_in(gateway, deadline, error); tries++) {
        json_t *reply = send_request(gateway, path, request, deadline, error);
        if (reply != NULL || !calls_for_login(error)) {
            return reply;
        }
        if (gateway->login == NULL) {
            error_set(error, ERROR_INVALID,
                      "it asks for a login; give `cluster` an `etcd-user` and an "
                      "`etcd-password-file`");
            return NULL;
        }
        free(gateway->token);
        gateway->token = NULL;
    }
    return NULL;
}

json_t *gateway_post(struct gateway *gateway, const char *path, json_t *request, uint64_t deadline,
                     struct error *error)
{
    json_t *reply = NULL;
    for (size_t tries = 1;; tries++) {
        struct error failure;
        reply = send_logged_in(gateway, path, request, deadline, &failure);
        if (reply != NULL) {
            break;
        }
        error_set(error, failure.code, "etcd at %s: %s", gateway->urls.items[gateway->turn],
                  failure.message);
        if (failure.code != ERROR_UNREACHABLE || atomic_load(&gateway->is_interrupted)) {
            break;
        }

        gateway->turn = (gateway->turn + 1) % gateway->urls.count;
        if (tries == gateway->urls.count ||
            gateway->env->steady_ns(gateway->env) + MILLISECOND > deadline) {
            break;
        }
    }
    json_decref(request);
    return reply;
}

void gateway_interrupt(struct gateway *gateway, bool is_interrupted)
{
    atomic_store(&gateway->is_interrupted, is_interrupted);
    curl_multi_wakeup(gateway->multi);
}

/* ---- Its life ---- */

static bool take_urls(struct gateway *gateway, const struct name_list *urls, struct error *error)
{
    for (size_t i = 0; i < urls->count; i++) {
        char *url = memory_copy_text(urls->names[i]);
        LIST_PUSH(gateway->urls, url);
        for (size_t size = strlen(url); size > 0 && url[size - 1] == '/'; size--) {
            url[size - 1] = '\0';
        }
        if (strchr(url, '@') != NULL) {
            return error_set(error, ERROR_INVALID,
                             "a URL of `etcd` has a login; use `etcd-user` and "
                             "`etcd-password-file`");
        }
    }
    return true;
}

static bool take_login(struct gateway *gateway, const struct cluster_config *config,
                       struct error *error)
{
    if (config->etcd_password.text == NULL) {
        return true;
    }
    gateway->login =
        json_pack("{s:s,s:s}", "name", config->etcd_user, "password", config->etcd_password.text);
    return gateway->login != NULL ||
           error_set(error, ERROR_INVALID, "the password in `etcd-password-file` must be UTF-8");
}

static bool open_handles(struct gateway *gateway, const struct tls_config *tls, struct error *error)
{
    gateway->target.url = gateway->urls.items[0];
    gateway->target.address = gateway->urls.items[0];
    gateway->multi = curl_multi_init();
    return (gateway->multi != NULL || error_set(error, ERROR_FULL, "libcurl has no memory")) &&
           http_post_open(&gateway->post, &gateway->target, error) &&
           http_post_secure(&gateway->post, &(struct destination_config){0}, tls, error);
}

struct gateway *gateway_new(struct env *env, const struct cluster_config *config,
                            struct error *error)
{
    struct gateway *gateway = memory_new(1, sizeof *gateway);
    gateway->env = env;
    if (!take_urls(gateway, &config->etcd_urls, error) || !take_login(gateway, config, error) ||
        !open_handles(gateway, &config->etcd_tls, error)) {
        gateway_free(gateway);
        return NULL;
    }
    return gateway;
}

void gateway_free(struct gateway *gateway)
{
    if (gateway == NULL) {
        return;
    }

    http_post_free(&gateway->post);
    curl_multi_cleanup(gateway->multi);
    for (size_t i = 0; i < gateway->urls.count; i++) {
        free(gateway->urls.items[i]);
    }
    free(gateway->urls.items);
    buffer_free(&gateway->exchange.request);
    buffer_free(&gateway->exchange.reply);
    json_decref(gateway->login);
    free(gateway->token);
    free(gateway);
}
