#include "shipper/receiver/tickets.h"

#include "base/env.h"
#include "store/version.h"

#define TICKETS_MAX 1024

/* A sender that is at work shows itself twice a second. */
#define AT_WORK_WITHIN (5 * SECOND)

static struct ticket *find(const struct tickets *tickets, uint64_t origin)
{
    for (size_t i = 0; i < tickets->list.count; i++) {
        if (tickets->list.items[i].origin == origin) {
            return &tickets->list.items[i];
        }
    }
    return NULL;
}

static bool is_rival(const struct ticket *ticket, uint64_t origin)
{
    return ticket->origin != origin && origin_site(ticket->origin) == origin_site(origin);
}

static bool has_rival_at_work(const struct tickets *tickets, uint64_t origin, uint64_t now)
{
    for (size_t i = 0; i < tickets->list.count; i++) {
        const struct ticket *ticket = &tickets->list.items[i];
        if (is_rival(ticket, origin) && !ticket->displaced && ticket->last_used != 0 &&
            now - ticket->last_used < AT_WORK_WITHIN) {
            return true;
        }
    }
    return false;
}

static struct ticket *add(struct tickets *tickets, uint64_t origin)
{
    if (tickets->list.count < TICKETS_MAX) {
        LIST_PUSH(tickets->list, (struct ticket){.origin = origin});
        return &tickets->list.items[tickets->list.count - 1];
    }

    struct ticket *stalest = &tickets->list.items[0];
    for (size_t i = 1; i < tickets->list.count; i++) {
        if (tickets->list.items[i].last_used < stalest->last_used) {
            stalest = &tickets->list.items[i];
        }
    }
    *stalest = (struct ticket){.origin = origin};
    return stalest;
}

uint64_t tickets_issue(struct tickets *tickets, uint64_t origin, uint64_t fresh, uint64_t now)
{
    struct ticket *ticket = find(tickets, origin);
    if (ticket == NULL) {
        ticket = add(tickets, origin);
    }
    if (ticket->displaced && has_rival_at_work(tickets, origin, now)) {
        return 0;
    }
    if (ticket->value == 0) {
        ticket->value = MAX(fresh, 1);
    }
    return ticket->value;
}

bool tickets_use(struct tickets *tickets, uint64_t origin, uint64_t value, uint64_t now)
{
    struct ticket *ticket = find(tickets, origin);
    if (ticket == NULL || ticket->value != value) {
        return false;
    }
    ticket->last_used = now;
    ticket->displaced = false;
    tickets_displace(tickets, origin);
    return true;
}

bool tickets_follow(struct tickets *tickets, uint64_t origin, uint64_t follows, uint64_t id)
{
    struct ticket *ticket = find(tickets, origin);
    if (ticket == NULL || (follows != 0 && follows != ticket->chain_end)) {
        return false;
    }
    if (id != 0) {
        ticket->chain_end = id;
    }
    return true;
}

void tickets_displace(struct tickets *tickets, uint64_t origin)
{
    for (size_t i = 0; i < tickets->list.count; i++) {
        struct ticket *ticket = &tickets->list.items[i];
        if (is_rival(ticket, origin)) {
            ticket->value = 0;
            ticket->displaced = ticket->last_used != 0;
        }
    }
}

void tickets_void_all(struct tickets *tickets)
{
    for (size_t i = 0; i < tickets->list.count; i++) {
        tickets->list.items[i].value = 0;
    }
}
