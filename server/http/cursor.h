/* The cursor of a scan. It is a place in one node's index, which means nothing to another node or
 * another start, so it also names the start that gave it.
 *
 * In a cluster a scan visits one master after another, and takes from each the partitions that it
 * masters on arrival. Partitions may move freely between two visits, but not during one. */
#pragma once

#include "base/partitions.h"
#include "server/http/request.h"

struct cursor {
    uint64_t epoch;
    uint64_t place;
    struct partitions left;    /* not yet scanned to their end */
    struct partitions visited; /* of those, what the place is for; none between two visits */
};

/* NULL or an empty text is the start, which suits a loop in a shell. */
bool cursor_parse(struct cursor *cursor, const char *text, struct error *error);

/* Returns whether this node is to scan from `place` now. If not, the request has been refused or
 * passed on, and its state may be gone. */
bool cursor_settle(struct cursor *cursor, struct http_request *request);

/* Appends as JSON the cursor that goes on from `place`, which is 0 at the end of this index. */
void cursor_print(const struct cursor *cursor, uint64_t place, struct buffer *into);
