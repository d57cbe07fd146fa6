/* The tickets that a receiver has handed out. A ticket belongs to one start of a sender, and lives
 * only in memory. It is void once the receiver has restarted, lost something, or learnt of another
 * start of that sender's node. So traffic of a dead process cannot land late. */
#pragma once

#include "base/memory.h"

#include <stdbool.h>
#include <stdint.h>

struct ticket {
    uint64_t origin;
    uint64_t value;     /* 0: void */
    uint64_t last_used; /* steady time; 0: never */
    uint64_t chain_end; /* the last request with records that came with all before it */
    bool displaced;     /* it was in use when another start of its site appeared */
};

/* Zeroed, it is empty and ready. */
struct tickets {
    LIST(struct ticket) list;
};

/* Returns the origin's ticket, which is `fresh` if it has none. Returns 0 if the origin had been
 * displaced by one that is still at work: then two nodes use one name. */
uint64_t tickets_issue(struct tickets *tickets, uint64_t origin, uint64_t fresh, uint64_t now);

/* Whether a ticket is valid. Using one voids those of the site's other starts. */
bool tickets_use(struct tickets *tickets, uint64_t origin, uint64_t value, uint64_t now);

/* Whether all the records that an origin sent before a request have been taken, and so, with `id`,
 * are that request's. An `id` of 0 is one without records. */
bool tickets_follow(struct tickets *tickets, uint64_t origin, uint64_t follows, uint64_t id);

/* Voids the tickets of every other start of this origin's site. */
void tickets_displace(struct tickets *tickets, uint64_t origin);

void tickets_void_all(struct tickets *tickets);
