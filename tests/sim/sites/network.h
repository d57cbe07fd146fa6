/* The network between simulated sites. Each direction of shipping is a link with its own weather,
 * which its requests and their replies both meet. */
#pragma once

#include "shipper/shipper.h"
#include "tests/sim/sites/outcome.h"
#include "tests/sim/sites/plan.h"

/* An exchange without a reply fails after this long. */
#define NETWORK_TIMEOUT_NS SECOND

enum weather {
    WEATHER_CALM,
    WEATHER_SLOW,   /* everything takes NETWORK_SLOW_NS each way */
    WEATHER_STORMY, /* messages are lost, doubled and reordered, and some are seconds late */
    WEATHER_NARROW, /* a proxy refuses messages that have room for two large records */
    WEATHER_REFUSED,
    WEATHER_REQUESTS_LOST,
    WEATHER_REPLIES_LOST,
    WEATHER_HELD, /* requests arrive when the weather changes, perhaps long after their timeout */
};

#define NETWORK_SLOW_NS (100 * MILLISECOND)

struct network;

struct network *network_new(struct story *story);

/* Every transport must be closed. */
void network_free(struct network *network);

struct transport *network_connect(struct network *network, int from, int to);

/* Sets who takes a site's requests. With NULL the site neither receives nor sends. */
void network_attach(struct network *network, int site, struct shipper *shipper);

/* Until that time, what comes for the site waits. */
void network_pause(struct network *network, int site, uint64_t until);

void network_set_weather(struct network *network, int from, int to, enum weather weather);

/* Since when every exchange of a link has succeeded in calm weather; 0 if the last one did not. */
uint64_t network_sound_since(const struct network *network, int from, int to);

/* Delivers again up to `count` requests from any time in the past, in any weather. */
void network_replay(struct network *network, size_t count);
