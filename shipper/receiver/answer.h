/* The receiver's replies. Each of these ends a reception, and frees it. */
#pragma once

#include "shipper/receiver/reception.h"

void answer_now(struct reception *reception);

/* Also what a request found here already must be durable before it is acknowledged. */
void answer_when_durable(struct reception *reception);

/* The reception's `problem` has been set. */
void answer_refusal(struct reception *reception, Ship__Refusal refusal);

/* These refuse a request that may succeed later. Being busy is not logged. */
void answer_error(struct reception *reception, const struct error *error);
void answer_busy(struct reception *reception, const char *why);
