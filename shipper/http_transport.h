/* Ships over HTTP with libcurl: a POST to SHIP_PATH under the destination's URL. Each transport
 * has a thread and connections of its own, so that a sick destination delays no other. */
#pragma once

#include "base/system.h"
#include "shipper/transport.h"

#define SHIP_PATH "/v1/ship"
#define SHIP_CONTENT_TYPE "application/x-tombship"

/* curl_global_init must have been called. */
struct transport *http_transport_new(struct system *system, const char *url, struct error *error);
