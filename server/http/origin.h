/* Keeps web pages from elsewhere out. A page can have a browser send requests to any address, with
 * the login that the browser remembers for it, and can give its own name a loopback address. */
#pragma once

#include "base/error.h"

struct provenance {
    /* The values of these headers, or NULL. */
    const char *host;
    const char *origin;
    const char *fetch_site; /* Sec-Fetch-Site */
    const char *fetch_dest; /* Sec-Fetch-Dest */

    bool is_for_page; /* a GET of the status page, to which any page may link */
    bool is_tls;
    bool has_users; /* then any host will do: a browser gives no login to a new name */
};

bool origin_is_admitted(const struct provenance *request, struct error *error);
