/* A client's request, as one member of the cluster is asked to answer it. That member may be this
 * node. An errand always ends with an HTTP answer: if none comes, it makes an error itself, which
 * is 503 if nothing can have changed, and else 502. */
#pragma once

#include "cluster/cluster.h"
#include "server/http/mandate.h"
#include "server/http/request.h"

struct errands;

/* Zero it, set the first fields, and keep it in place. */
struct errand {
    struct http_request *request;
    struct mandate mandate; /* only its cutoff and scope */
    struct slice body;
    bool is_long; /* the answer may take hours */
    void (*done)(struct http_request *request);

    char member[NAME_SIZE];
    enum http_status status;
    struct buffer reply; /* JSON, or empty */
    struct buffer etag;  /* text, or empty */
    size_t counted_size;
};

/* Calls `done` exactly once, perhaps before it returns. */
void errand_run(struct errand *errand, const struct member *member);

/* Of an errand that has ended, or never began. */
void errand_free(struct errand *errand);

/* Gives the client the member's answer as it is. */
void errand_pass_reply(const struct errand *errand);

/* The answer as JSON, which the caller owns. NULL if it is large or malformed. */
json_t *errand_parse_reply(const struct errand *errand);

/* All errands of a server. */
struct errands *errands_new(struct node *node);

/* Ends those that wait for another node. The node must be stopping. */
void errands_stop(struct errands *errands);
void errands_free(struct errands *errands);
