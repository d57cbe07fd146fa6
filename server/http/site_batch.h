/* A batch read across masters. Each gets all the keys, and answers null for those out of its scope.
 * It puts each record on a line of its own, so that the answers are joined without parsing. */
#pragma once

#include "server/http/relay.h"

/* For a request whose state is a gathering with all its digests. Returns false if this node is to
 * read them itself. Otherwise it has taken the request over. */
bool site_batch_spread(struct http_request *request);

/* Makes a master's answer from its gathering. */
void site_batch_render(void *state, struct buffer *into);
