/* One HTTP request, as the handler of its route sees it (`routes.h`).
 *
 * Every request gets exactly one reply, now or later, whether or not its client is still there.
 * Each function with "reply" in its name gives that reply and frees the request. */
#pragma once

#include "server/json.h"
#include "server/node.h"

enum http_status {
    STATUS_OK = 200,
    STATUS_BAD_REQUEST = 400,
    STATUS_FORBIDDEN = 403,
    STATUS_NOT_FOUND = 404,
    STATUS_METHOD_NOT_ALLOWED = 405,
    STATUS_TOO_LARGE = 413,
    STATUS_INTERNAL_ERROR = 500,
    STATUS_BAD_GATEWAY = 502,
    STATUS_UNAVAILABLE = 503,
    STATUS_FULL = 507,
};

struct http_request;
struct http_server;

typedef void (*http_handler_fn)(struct http_request *request);

/* All of this lasts until the reply. The router has decoded and checked the path. */
struct http_request {
    struct node *node;
    struct http_server *server;
    size_t namespace_index; /* of {namespace} in the route */
    struct store *store;    /* of {namespace} */
    struct store_key key;   /* {key} */
    char name[NAME_SIZE];   /* {name} */
    struct slice body;

    /* The handler's own. If `free_state` is set, it is called with `state` after the reply. */
    void *state;
    callback_fn free_state;
};

/* The decoded value of a query parameter that the route lists, or NULL if it was not given. */
const char *http_query(const struct http_request *request, const char *name);

/* Reads "true" or "false". Leaves `value` alone if the parameter was not given. */
bool http_query_flag(const struct http_request *request, const char *name, bool *value,
                     struct error *error);

/* Reads a whole number of up to 64 bits. Leaves `value` alone if the parameter was not given. */
bool http_query_count(const struct http_request *request, const char *name, uint64_t *value,
                      struct error *error);

/* The body as an object with no fields but `known`, which ends in NULL. The request owns it. */
json_t *http_body_object(struct http_request *request, const char *const *known,
                         struct error *error);

/* Replies 200, and takes over `value`. */
void http_reply_json(struct http_request *request, json_t *value);

/* Copies `body`. */
void http_reply_bytes(struct http_request *request, enum http_status status,
                      const char *content_type, struct slice body);

/* {"error": {"code", "message"}}, with the status that fits the code. */
void http_reply_error(struct http_request *request, const struct error *error);

/* The same for a status that no error code stands for. */
void http_reply_refusal(struct http_request *request, enum http_status status, const char *code,
                        const char *message);

/* Holds the reply back until the commit of `access` is durable in the request's store, and gives
 * that commit's error if it fails. The reply is `value`, which it takes over, or the error of
 * `access` if `value` is NULL. */
void http_reply_when_durable(struct http_request *request, const struct store_access *access,
                             json_t *value);

/* For a callback that may come from a closing store or shipper. Returns whether it replied. */
bool http_reply_if_stopping(struct http_request *request);

/* Fetches cold records of the request's store, and calls `resume`. If the node stops meanwhile, it
 * replies with an error instead. */
void http_fetch(struct http_request *request, const struct digest *digests, size_t count,
                http_handler_fn resume);

/* Calls `work` on a worker, and then `done` on the loop. If the node stops meanwhile, it waits for
 * `work` with its stores still open, and replies with an error instead of calling `done`. */
void http_run_job(struct http_request *request, http_handler_fn work, http_handler_fn done);
