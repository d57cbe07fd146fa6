/* Reads a list of records for a request, in their order, without blocking the loop. Each is read at
 * a moment of its own. Past HTTP_SMALL_SIZE, the request takes a turn. */
#pragma once

#include "base/memory.h"
#include "server/http/request.h"

#define BATCH_COUNT_MAX 1000 /* of records in one request or reply */

/* Of the records that one request reads or writes together. */
size_t batch_size_max(const struct store *store);

struct finding {
    enum store_result result; /* never STORE_COLD */
    struct record record;     /* a copy, for STORE_OK */
    struct error *error;      /* for STORE_FAILED */
    struct buffer bytes;
};

/* Zero it, and set the first three fields. */
struct gathering {
    LIST(struct digest) digests;
    size_t size_max;   /* it ends early, after the record that takes `size` past this */
    bool skips_bodies; /* they count against `size_max`, but are not kept */

    LIST(struct finding) findings; /* one for each digest so far */
    size_t size;
    struct store_access access; /* what the findings still depend on */
    size_t fetched_end;
};

/* Returns true when it has ended. Otherwise the request waits, and `resume` must call this again;
 * or a partition has moved, and the request begins anew. */
bool gathering_run(struct gathering *gathering, struct http_request *request,
                   http_handler_fn resume);

/* Leaves it zeroed. */
void gathering_free(struct gathering *gathering);

/* Appends a finding as JSON: the record with its "etag", or null. Safe on a worker. */
void gathering_print(const struct gathering *gathering, size_t index, struct buffer *into);

/* Sets ERROR_NOT_FOUND. */
void explain_absence(const struct store *store, struct slice key, struct error *error);
