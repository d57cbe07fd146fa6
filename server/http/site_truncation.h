/* One node's part in a truncation. A lone node truncates at once. A master in a cluster is asked
 * twice (`site_routes.c`): what its cutoff would be, and then to truncate at the site's. */
#pragma once

#include "server/http/request.h"

/* Whether this node can do its part in this turn of the loop. If not, it has replied. */
bool site_truncation_is_due(struct http_request *request);

/* As store_truncate. In a cluster, it sets `cutoff` to the one that it proposes or has used. */
bool site_truncation_apply(struct http_request *request, const struct slice *set, uint64_t *cutoff,
                           struct store_access *access);
