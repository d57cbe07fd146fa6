/* Takes the requests of other sites: has them decoded (`reception.h`), checks who sends them, and
 * hands them on to be applied (`intake.h`) and answered (`answer.h`). */
#pragma once

#include "base/error.h"
#include "base/memory.h"

#include <stdint.h>

struct shipper;

struct receiver {
    struct reception *waiting; /* for a commit */
    size_t weight;             /* of all receptions under way */
    LIST(struct envelope_codec *) idle_codecs;
    char last_logged[ERROR_MESSAGE_SIZE];
    uint64_t last_logged_at;
};

/* Refuses the requests that wait for a commit. */
void receiver_stop(struct shipper *shipper);
void receiver_free(struct receiver *receiver);
