/* Gives one request to several members of the cluster at once, and collects their answers. */
#pragma once

#include "server/http/errand.h"
#include "server/http/relay.h"

struct part {
    struct errand errand;
    struct buffer body;
};

/* It becomes the state of its request. */
struct spread {
    /* The caller's to set. Only `done` is needed. */
    http_handler_fn done;
    enum purpose purpose;
    uint64_t cutoff;
    bool is_long;
    bool is_indivisible; /* if a master changes, all are asked again */
    /* Makes the body for one master, in place of the request's own. */
    void (*put_body)(const void *state, struct partitions scope, struct buffer *into);
    /* Unless empty, it is said of a failure after which some masters may have done their part. */
    struct buffer aftermath;

    void *state; /* that the request had before */
    callback_fn free_state;
    LIST(struct part *) parts;

    struct partitions left;
    size_t unanswered;
    http_handler_fn all_answered;
};

struct spread *spread_open(struct http_request *request);

/* Calls `done` when each partition is in the scope of exactly one part, which its master has
 * answered with 200. It follows masters that move. If it fails, it replies. `done` may call it
 * again. */
void spread_to_masters(struct http_request *request, struct partitions partitions);

/* Calls `done` with a part for each member, whatever its answer. With no members, it replies. */
void spread_to_members(struct http_request *request);

/* The "error" of a part's answer, with the field "member". The caller owns it. */
json_t *spread_failure(const struct errand *errand);
