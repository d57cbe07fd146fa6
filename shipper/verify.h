/* The verifications that wait for a stream or a feed. */
#pragma once

#include "base/memory.h"
#include "shipper/shipper.h"

/* It takes the destination's name. */
#define PAUSED_PROBLEM "%s is paused; resume it first"

struct verification {
    void (*done)(void *context, const struct verify_report *report, const struct error *error);
    void *context;
    bool is_served; /* by the comparison that is under way */
};

struct verifications {
    LIST(struct verification) list;
};

/* A report goes to those that are served, and an error to all. The others go on waiting. */
void verify_answer(struct verifications *waiting, const struct verify_report *report,
                   const struct error *error);
