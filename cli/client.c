#include "cli/client.h"

#include "base/format.h"
#include "base/memory.h"
#include "cli/fields.h"

#include <curl/curl.h>
#include <stdarg.h>
#include <stdlib.h>

#define CONNECT_TIMEOUT_SECONDS 5L
#define SILENCE_TIMEOUT_SECONDS 30L
#define HTTP_OK 200
#define HTTP_UNAUTHORIZED 401
#define HTTP_TOO_LARGE 413 /* without JSON, it is a proxy's */
#define ROUTE_SIZE 256

/* Above the JSON of the largest record: 64MiB of values and as much of names, at six to one. */
#define REPLY_SIZE_MAX GIB

struct request {
    const char *method;
    bool has_query;
    struct slice body;
    const char *activity; /* NULL: the reply is due soon */
    struct progress progress;
};

struct client {
    CURL *curl;
    struct curl_slist *headers;
    char *origin; /* without a last '/' */
    char *user;   /* NULL: no login */
    char *password;
    struct client_tls tls;
    char failure[CURL_ERROR_SIZE];
    struct request request;
    struct buffer url;
    struct buffer reply;
};

static char *copy_url(CURLU *parsed)
{
    char *text = NULL;
    curl_url_get(parsed, CURLUPART_URL, &text, 0);
    char *url = memory_copy_text(text == NULL ? "" : text);
    curl_free(text);

    for (size_t size = strlen(url); size > 0 && url[size - 1] == '/'; size--) {
        url[size - 1] = '\0';
    }
    return url;
}

static bool is_secure(const struct client *client)
{
    return strncmp(client->origin, "https://", strlen("https://")) == 0;
}

/* No message repeats the URL, which may hold a password. */
static bool parse_url(struct client *client, const char *url, struct error *error)
{
    CURLU *parsed = curl_url();
    bool is_valid =
        curl_url_set(parsed, CURLUPART_URL, url, 0) == CURLUE_OK && strpbrk(url, "?#") == NULL;
    client->origin = copy_url(parsed);
    curl_url_cleanup(parsed);

    if (strchr(url, '@') != NULL) {
        return error_set(error, ERROR_INVALID,
                         "--url or TOMBSHIP_URL must hold no login; give --user, with "
                         "--password-file or TOMBSHIP_PASSWORD");
    }
    if (!is_valid || strncmp(client->origin, "http", strlen("http")) != 0) {
        return error_set(error, ERROR_INVALID,
                         "--url or TOMBSHIP_URL must name a node's HTTP port, as in "
                         "http://127.0.0.1:8480");
    }
    return true;
}

static size_t on_reply_bytes(char *bytes, size_t unit, size_t count, void *context)
{
    struct buffer *reply = context;

    if (reply->size + unit * count > REPLY_SIZE_MAX) {
        return 0;
    }
    buffer_put(reply, bytes, unit * count);
    return unit * count;
}

static int on_waiting(void *context, curl_off_t to_receive, curl_off_t received, curl_off_t to_send,
                      curl_off_t sent)
{
    struct request *request = context;
    (void)to_receive;
    (void)received;
    (void)to_send;
    (void)sent;

    uint64_t elapsed_ns = progress_elapsed_ns(&request->progress);
    if (elapsed_ns > 0) {
        progress_show(&request->progress, "%s: %s", request->activity,
                      format_duration(elapsed_ns).text);
    }
    return 0;
}

struct client *client_new(const char *url, struct error *error)
{
    struct client *client = memory_new(1, sizeof *client);
    if (!parse_url(client, url, error)) {
        client_free(client);
        return NULL;
    }

    client->curl = curl_easy_init();
    if (client->curl == NULL) {
        error_set(error, ERROR_IO, "cannot start libcurl");
        client_free(client);
        return NULL;
    }

    client->headers = curl_slist_append(NULL, "Expect:");
    client->headers = curl_slist_append(client->headers, "Content-Type: application/json");
    return client;
}

void client_free(struct client *client)
{
    curl_easy_cleanup(client->curl);
    curl_slist_free_all(client->headers);
    buffer_free(&client->url);
    buffer_free(&client->reply);
    free(client->origin);
    free(client->user);
    free(client->password);
    free(client);
}

void client_set_login(struct client *client, const char *user, const char *password)
{
    client->user = memory_copy_text(user);
    client->password = memory_copy_text(password);
}

void client_set_tls(struct client *client, const struct client_tls *tls)
{
    client->tls = *tls;
}

void client_begin(struct client *client, const char *method, const char *path_format, ...)
{
    char path[ROUTE_SIZE];
    va_list arguments;
    va_start(arguments, path_format);
    vsnprintf(path, sizeof path, path_format, arguments);
    va_end(arguments);

    client->request = (struct request){.method = method};
    client->url.size = 0;
    buffer_printf(&client->url, "%s%s", client->origin, path);
}

void client_add_key(struct client *client, struct slice key)
{
    if (key.size > 0) {
        char *escaped = curl_easy_escape(client->curl, (const char *)key.data, (int)key.size);
        buffer_printf(&client->url, "%s", escaped);
        curl_free(escaped);
    }
}

void client_add_query(struct client *client, const char *name, const char *value)
{
    if (value != NULL) {
        buffer_printf(&client->url, "%c%s=", client->request.has_query ? '&' : '?', name);
        client_add_key(client, slice_of_text(value));
        client->request.has_query = true;
    }
}

void client_set_body(struct client *client, struct slice body)
{
    client->request.body = body;
}

void client_wait_long(struct client *client, struct env *env, const char *activity)
{
    client->request.activity = activity;
    client->request.progress = progress_begin(env);
}

static void configure_security(struct client *client)
{
    CURL *curl = client->curl;

    curl_easy_setopt(curl, CURLOPT_USERNAME, client->user);
    curl_easy_setopt(curl, CURLOPT_PASSWORD, client->password);
    curl_easy_setopt(curl, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(curl, CURLOPT_SSLCERT, client->tls.cert);
    curl_easy_setopt(curl, CURLOPT_SSLKEY, client->tls.key);
    if (client->tls.ca != NULL) {
        curl_easy_setopt(curl, CURLOPT_CAINFO, client->tls.ca);
        curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    }
}

static void configure(struct client *client)
{
    CURL *curl = client->curl;
    struct request *request = &client->request;

    curl_easy_reset(curl);
    curl_easy_setopt(curl, CURLOPT_URL, (const char *)client->url.data);
    curl_easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L); /* ".." is a key like any other */
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, request->method);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, client->headers);
    curl_easy_setopt(curl, CURLOPT_PROXY, "");
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, CONNECT_TIMEOUT_SECONDS);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, on_reply_bytes);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &client->reply);
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, client->failure);
    configure_security(client);

    if (strcmp(request->method, "GET") != 0) {
        const char *body = request->body.size == 0 ? "" : (const char *)request->body.data;
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body);
        curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)request->body.size);
    }

    if (request->activity == NULL) {
        curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
        curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, SILENCE_TIMEOUT_SECONDS);
    } else {
        curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
        curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, on_waiting);
        curl_easy_setopt(curl, CURLOPT_XFERINFODATA, request);
    }
}

/* Not json_parse: a reply nests its records deeper than a request may. */
static json_t *parse_reply(const struct client *client)
{
    const struct buffer *reply = &client->reply;

    return json_loadb((const char *)reply->data, reply->size, JSON_ALLOW_NUL, NULL);
}

static enum error_code code_named(const char *name)
{
    for (enum error_code code = ERROR_INVALID; code <= ERROR_UNREACHABLE; code++) {
        if (strcmp(error_code_name(code), name) == 0) {
            return code;
        }
    }
    return ERROR_IO;
}

static bool explain_refusal(const struct client *client, long status, struct error *error)
{
    json_t *reply = parse_reply(client);
    const json_t *refusal = json_object_get(reply, "error");

    if (status == HTTP_UNAUTHORIZED && client->user == NULL) {
        error_set(error, ERROR_IO,
                  "%s needs a login; give --user with --password-file, or the --cert of a user",
                  client->origin);
    } else if (status == HTTP_UNAUTHORIZED) {
        error_set(error, ERROR_IO, "%s has no user %s with this password", client->origin,
                  client->user);
    } else if (field_text(refusal, "message")[0] != '\0') {
        error_set(error, code_named(field_text(refusal, "code")), "%s",
                  field_text(refusal, "message"));
    } else if (status == HTTP_TOO_LARGE) {
        error_set(error, ERROR_TOO_LARGE,
                  "a proxy at %s refuses the request as too large; raise its limit",
                  client->origin);
    } else {
        error_set(error, ERROR_IO, "%s answered with HTTP status %ld, and not as a node would",
                  client->origin, status);
    }
    json_decref(reply);
    return false;
}

static bool explain_failure(const struct client *client, CURLcode outcome, struct error *error)
{
    const char *cause = client->failure[0] == '\0' ? curl_easy_strerror(outcome) : client->failure;

    switch (outcome) {
    case CURLE_SSL_CACERT_BADFILE:
        return error_set(error, ERROR_INVALID, "--ca should name certificates in PEM: %s", cause);
    case CURLE_SSL_CERTPROBLEM:
    case CURLE_BAD_FUNCTION_ARGUMENT:
        return error_set(error, ERROR_INVALID,
                         "--cert and --key should name a certificate and its key, in PEM: %s",
                         cause);
    case CURLE_PEER_FAILED_VERIFICATION:
        return error_set(error, ERROR_UNREACHABLE,
                         "cannot trust %s: %s; --ca names the authority that signed the node's "
                         "certificate, and --url must use a name that is in it",
                         client->origin, cause);
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_CONNECT:
    case CURLE_OPERATION_TIMEDOUT:
        return error_set(error, ERROR_UNREACHABLE,
                         "no answer from %s: %s; check that the node runs, and that --url or "
                         "TOMBSHIP_URL names its HTTP port",
                         client->origin, curl_easy_strerror(outcome));
    default:
        return error_set(error, ERROR_UNREACHABLE,
                         "no answer from %s: %s; check that this is a node's HTTP port, and %s",
                         client->origin, cause,
                         is_secure(client) ? "that the node has `tls` and knows who signed --cert"
                                           : "use https:// if the node has `tls`");
    }
}

bool client_send_for_bytes(struct client *client, struct slice *reply, struct error *error)
{
    configure(client);
    client->reply.size = 0;

    CURLcode outcome = curl_easy_perform(client->curl);
    progress_clear(&client->request.progress);
    if (outcome != CURLE_OK) {
        return explain_failure(client, outcome, error);
    }

    long status = 0;
    curl_easy_getinfo(client->curl, CURLINFO_RESPONSE_CODE, &status);
    *reply = buffer_slice(&client->reply);
    return status == HTTP_OK || explain_refusal(client, status, error);
}

json_t *client_send(struct client *client, struct error *error)
{
    struct slice bytes;
    if (!client_send_for_bytes(client, &bytes, error)) {
        return NULL;
    }

    json_t *reply = parse_reply(client);
    if (!json_is_object(reply)) {
        json_decref(reply);
        error_set(error, ERROR_DAMAGED, "%s answered, but not as a node would", client->origin);
        return NULL;
    }
    return reply;
}
