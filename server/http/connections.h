/* What evhttp lacks for its connections: a limit on their number and on the input that they hold,
 * and reads of more than 4 KiB for each turn of the loop. */
#pragma once

#include <event2/http.h>
#include <stdint.h>

#define HTTP_CONNECTIONS_MAX 1024

struct connections;

/* `request_size_max` counts headers and body. */
struct connections *connections_new(struct event_base *base, struct evhttp *http,
                                    size_t request_size_max);

/* Call it after evhttp_free. */
void connections_free(struct connections *connections);

uint64_t connections_count(const struct connections *connections);

/* Those that were closed because of a limit. */
uint64_t connections_refused(const struct connections *connections);
