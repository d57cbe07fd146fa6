/* One write to one record, as a request of its own or an item of a batch asks for it. */
#pragma once

#include "server/http/condition.h"
#include "server/http/operations.h"

enum change_kind {
    CHANGE_PUT,
    CHANGE_PATCH,
    CHANGE_DELETE,
    CHANGE_OPERATE,
};

/* It points into no JSON. */
struct change {
    enum change_kind kind;
    struct store_key key;
    struct condition condition;
    bool has_ttl;
    uint64_t ttl_ms; /* 0: for ever */

    struct record record;         /* to put */
    struct bin_changes bins;      /* to patch with */
    struct operations operations; /* to operate with */

    /* What the fields above point into. */
    struct buffer key_bytes;
    struct buffer body;
    struct buffer if_match;
    struct buffer if_none_match;
};

/* Each fills a zeroed change, which must be freed whatever the result. */
bool change_from_request(struct change *change, enum change_kind kind, struct http_request *request,
                         struct error *error);
bool change_from_item(struct change *change, json_t *item, struct error *error);
void change_free(struct change *change);

/* Whether it needs the old record, which may be cold. */
bool change_reads_bins(const struct change *change);

enum outcome {
    OUTCOME_DONE,
    OUTCOME_COLD,   /* as STORE_COLD */
    OUTCOME_FAILED, /* this and those below set the access's error */
    OUTCOME_UNMET,  /* the condition does not hold */
    OUTCOME_MISFIT, /* an operation does not fit its bin */
};

/* What the changes of one request share. */
struct changer {
    struct store *store;
    enum delete_policy policy;
    struct store_access access;
    struct allowance allowance;
    struct buffer scratch;

    /* Of the last change: its record afterwards, or the one that did not meet its condition. */
    bool is_live;
    struct record record; /* only its metadata lasts */
};

/* Call it within a group of the store, and undo that after any outcome but OUTCOME_DONE. With that
 * one, `result` is set to the object of the reply. */
enum outcome change_apply(const struct change *change, struct changer *changer, json_t **result);
