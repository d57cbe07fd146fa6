/* One HTTP request, as the handler of its route sees it (`routes.h`).
 *
 * Every request gets exactly one reply, now or later, whether or not its client is still there.
 * Each function with "reply" in its name gives that reply and frees the request. */
#pragma once

#include "server/http/response.h"
#include "server/json.h"
#include "server/node.h"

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
    unsigned roles;         /* of the login */
    char site[NAME_SIZE];   /* that the login is tied to, or empty */
    struct slice body;
    size_t json_values_max; /* for a body of JSON, by {namespace} */

    /* The handler's own. If `free_state` is set, it is called with `state` after the reply. */
    void *state;
    callback_fn free_state;
};

/* The value of a header of the request, or NULL. */
const char *http_header(const struct http_request *request, const char *name);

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

/* The field `name` of the body, which must be its only one: a list of up to `count_max` items. */
json_t *http_body_list(struct http_request *request, const char *name, size_t count_max,
                       struct error *error);

/* Adds a header to the coming reply. Neither text may hold a line end. Every reply has
 * Cache-Control already. */
void http_add_header(struct http_request *request, const char *name, const char *value);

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

/* For an operator's order about {name}. The first takes the request's state. The second is the
 * order's callback, with the request as its context, and gives {"order", "name"} or the error. */
void http_begin_order(struct http_request *request, const char *order);
void http_reply_to_order(void *context, const struct error *error);

/* Holds the reply back until the commit of `access` is durable in the request's store, and gives
 * that commit's error if it fails. The reply is `value`, which it takes over, or the error of
 * `access` if `value` is NULL. */
void http_reply_when_durable(struct http_request *request, const struct store_access *access,
                             json_t *value);

/* The same with any status. `value` is NULL for a reply without a body. */
void http_reply_status_when_durable(struct http_request *request, const struct store_access *access,
                                    enum http_status status, json_t *value);

/* The same for a reply that `render` makes as JSON text. For a large one the request must have its
 * turn, and `render` runs on a worker. */
void http_reply_rendered(struct http_request *request, const struct store_access *access,
                         bool is_large, void (*render)(void *state, struct buffer *into));

/* Calls `resume` once a commit of the request's store is durable, and never before it returns. If
 * that commit fails or the node stops, it replies with an error instead. */
void http_await(struct http_request *request, uint64_t commit, http_handler_fn resume);

/* Calls `parse`, frees the body's JSON, and calls `done`. For a large body the request takes a
 * turn, and `parse` runs on a worker: it may then read the request, and change only the state. */
void http_parse(struct http_request *request, http_handler_fn parse, http_handler_fn done);

/* Only a few requests at a time may hold much memory or keep a worker busy. Returns whether this
 * one may, from now until its reply. If not, it waits its turn, and `resume` is called then. If the
 * node stops meanwhile, it replies with an error instead. */
bool http_take_turn(struct http_request *request, http_handler_fn resume);

/* The same without the wait. */
bool http_try_turn(struct http_request *request);

bool http_has_turn(const struct http_request *request);

/* For a callback that may come from a closing store or shipper. Returns whether it replied. */
bool http_reply_if_stopping(struct http_request *request);

/* Fetches cold records of the request's store, and calls `resume`. If the node stops meanwhile, it
 * replies with an error instead. */
void http_fetch(struct http_request *request, const struct digest *digests, size_t count,
                http_handler_fn resume);

/* Calls `work` on a worker, and then `done` on the loop. If the node stops meanwhile, it waits for
 * `work` with its stores still open, and replies with an error instead of calling `done`. */
void http_run_job(struct http_request *request, http_handler_fn work, http_handler_fn done);
