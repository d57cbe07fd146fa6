/* Ships over HTTP with libcurl: a POST to SHIP_PATH under the destination's URL. Each transport
 * has a thread and connections of its own, so that a sick destination delays no other. */
#pragma once

#include "base/system.h"
#include "config/config.h"
#include "shipper/transport.h"

#define SHIP_PATH "/v1/ship"
#define SHIP_CONTENT_TYPE "application/x-tombship"

/* Over https, the destination's certificate must be for its URL's host, and be signed by `tls.ca`
 * or, without that, by an authority that the system trusts. `tls.cert` is shown when asked for. It
 * keeps no pointer into the settings. curl_global_init must have been called. */
struct transport *http_transport_new(struct system *system,
                                     const struct destination_config *destination, const char *url,
                                     const struct tls_config *tls, struct error *error);
