/* Keeps a former master's messages out of the topic. One that was paused or cut off still has
 * batches in its queues and sockets, and only the broker can stop those.
 *
 * So in a cluster each node publishes in transactions, under an id of its own. Whoever begins a
 * producer under an id ends all earlier ones: nothing more of theirs lands. A feed does that for
 * itself with each link, and for every *rival* that may still send for a partition which it gains.
 *
 * A rival could begin anew after that. But a feed checks its lease after its link has begun and
 * before each batch, so a batch comes from a producer that began while its node was master. */
#include "shipper/kafka/internal.h"

#include <stdlib.h>

struct fencing {
    struct kafka_fencing request;
    struct feed *feed;            /* NULL: abandoned */
    struct partitions partitions; /* that it is for */
};

void fence_free(struct fence *fence)
{
    free(fence->rivals.items);
}

static struct rival *find_rival(const struct fence *fence, const char *name)
{
    for (size_t i = 0; i < fence->rivals.count; i++) {
        if (strcmp(fence->rivals.items[i].node.name, name) == 0) {
            return &fence->rivals.items[i];
        }
    }
    return NULL;
}

void fence_note_rival(struct feed *feed, const char *name, struct partitions may_land)
{
    struct fence *fence = &feed->fence;
    if (find_rival(fence, name) == NULL) {
        struct rival rival = {0};
        memcpy(rival.node.name, name, strlen(name) + 1);
        LIST_PUSH(fence->rivals, rival);
    }
    find_rival(fence, name)->may_land = may_land;
}

/* The mastered ones count before they are served, so that no report from a master lacks them. */
struct partitions fence_may_land(const struct feed *feed)
{
    return partitions_either(partitions_not(feed->fence.settled),
                             feed->keyspace->shipper->duty.mastered);
}

void fence_gain(struct feed *feed, struct partitions gained)
{
    struct fence *fence = &feed->fence;
    fence->unfenced = partitions_either(fence->unfenced, gained);
    fence->settled = partitions_without(fence->settled, gained);

    /* It may have shut out a rival that has begun anew since. */
    if (fence->fencing != NULL) {
        fence->fencing->partitions = PARTITIONS_NONE;
    }
}

void fence_close(struct fence *fence)
{
    if (fence->fencing != NULL) {
        fence->fencing->feed = NULL;
        fence->fencing = NULL;
    }
    fence->has_begun = false;
}

bool fence_stands(const struct feed *feed)
{
    const struct fence *fence = &feed->fence;
    return !feed_is_shared(feed) || (fence->has_begun && partitions_are_none(fence->unfenced) &&
                                     feed_steady(feed) < feed->keyspace->shipper->duty.lease_until);
}

/* One that is still a member is noted again with its next bulletin. */
static void forget_rival(struct feed *feed, const char *name)
{
    struct fence *fence = &feed->fence;
    if (partitions_are_none(layout_held_by(&feed->keyspace->shipper->duty.layout, name))) {
        *find_rival(fence, name) = fence->rivals.items[fence->rivals.count - 1];
        fence->rivals.count--;
    }
}

static void take_answer(struct feed *feed, const struct fencing *fencing)
{
    struct fence *fence = &feed->fence;
    const struct kafka_fencing *request = &fencing->request;
    fence->fencing = NULL;
    if (request->request.error.code != ERROR_NONE) {
        feed_fail(feed, &request->request.error);
        return;
    }

    /* A link is closed when a partition is lost, so this one has sent for no others. */
    fence->has_begun = true;
    fence->settled = partitions_not(feed->share.served);
    fence->unfenced = partitions_without(fence->unfenced, fencing->partitions);
    for (size_t i = 0; partitions_are_none(fence->unfenced) && i < request->rivals.count; i++) {
        forget_rival(feed, request->rivals.items[i].name);
    }
    feed_wake(feed);
}

static void fencing_ended(void *context)
{
    struct fencing *fencing = context;
    if (fencing->feed != NULL) {
        take_answer(fencing->feed, fencing);
    }
    free(fencing->request.rivals.items);
    free(fencing);
}

void fence_raise_if_due(struct feed *feed)
{
    struct fence *fence = &feed->fence;
    if (!feed_is_shared(feed) || fence->fencing != NULL ||
        (fence->has_begun && partitions_are_none(fence->unfenced))) {
        return;
    }

    struct fencing *fencing = memory_new(1, sizeof *fencing);
    fencing->request.request.job = (struct job){.done = fencing_ended, .context = fencing};
    fencing->feed = feed;
    fencing->partitions = fence->unfenced;
    struct partitions at_stake = partitions_both(fence->unfenced, feed->share.served);
    for (size_t i = 0; i < fence->rivals.count; i++) {
        if (partitions_meet(fence->rivals.items[i].may_land, at_stake)) {
            LIST_PUSH(fencing->request.rivals, fence->rivals.items[i].node);
        }
    }
    fence->fencing = fencing;
    feed->link->fence(feed->link, &fencing->request);
}
