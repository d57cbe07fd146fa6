/* Blocking requests to the HTTP port of one node. A request is built, then sent:
 *
 *   client_begin(client, "POST", "/v1/namespaces/%s/raid", name);
 *   client_add_query(client, "erase", "true");
 *   json_t *reply = client_send(client, error);
 *
 * A refusal comes back with the node's own code and message. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "cli/progress.h"

#include <jansson.h>

struct client;

/* The URL is http:// or https://, with no login in it. */
struct client *client_new(const char *url, struct error *error);
void client_free(struct client *client);

/* Sends HTTP Basic with every request. It copies both. */
void client_set_login(struct client *client, const char *user, const char *password);

/* Paths of PEM files, which must outlive the client. Each may be NULL. */
struct client_tls {
    const char *ca; /* in place of the system's authorities */
    const char *cert;
    const char *key; /* NULL: it is in the file of `cert` */
};

void client_set_tls(struct client *client, const struct client_tls *tls);

/* Text that is put in the path here must be a checked name. */
void client_begin(struct client *client, const char *method, const char *path_format, ...)
    __attribute__((format(printf, 3, 4)));

/* Appends any bytes to the path, percent-encoded. */
void client_add_key(struct client *client, struct slice key);

/* Does nothing if `value` is NULL. */
void client_add_query(struct client *client, const char *name, const char *value);

/* The body must last until the request is sent. */
void client_set_body(struct client *client, struct slice body);

/* Lets this request take as long as it needs, and shows "<activity>: 12s" meanwhile. */
void client_wait_long(struct client *client, struct env *env, const char *activity);

/* The caller owns the reply, which is an object. */
json_t *client_send(struct client *client, struct error *error);

/* The reply lasts until the next request. */
bool client_send_for_bytes(struct client *client, struct slice *reply, struct error *error);
