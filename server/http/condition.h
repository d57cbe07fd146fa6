/* Compare-and-set: the ETag of a record, and the conditions that name one.
 *
 * A generation alone does not tell two states of a record apart. It starts again at 1 once a
 * tombstone is reaped, and two sites can each reach the same one. So a tag has the version too. */
#pragma once

#include "server/http/request.h"

/* Adds the field "etag" to a record's object, and returns that. */
json_t *with_etag(json_t *object, const struct record *record);

/* Gives the coming reply the header ETag. */
void http_add_etag(struct http_request *request, const struct record *record);

/* The values of If-Match and If-None-Match, or NULL: "*", or a list of tags and generations. */
struct condition {
    const char *if_match;
    const char *if_none_match;
};

/* The result points into the request. */
bool condition_from_headers(const struct http_request *request, struct condition *condition,
                            struct error *error);

enum verdict {
    VERDICT_MET,
    VERDICT_NO_MATCH, /* of `if_match` */
    VERDICT_MATCH,    /* of `if_none_match` */
};

/* `record` is the live one, or NULL. */
enum verdict condition_judge(const struct condition *condition, const struct record *record);

/* Says why a condition is not met. */
void condition_explain(struct slice key, const struct record *record, struct error *error);

#define UNMET_CODE "precondition-failed"
