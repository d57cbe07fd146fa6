/* libcurl's transfers, driven by the loop's own sockets and timers. */
#pragma once

#include "base/system.h"

#include <curl/curl.h>

struct transfers;

/* `done` gets the CURLOPT_PRIVATE of a transfer that has ended, and must remove it. NULL if libcurl
 * cannot start. */
struct transfers *transfers_new(struct system *system, void (*done)(void *owner, CURLcode result));

/* Every transfer must have been removed. NULL is allowed. */
void transfers_free(struct transfers *transfers);

/* It begins in a later turn of the loop, and waits while its host has too many connections. */
bool transfers_add(struct transfers *transfers, CURL *handle);
void transfers_remove(struct transfers *transfers, CURL *handle);
