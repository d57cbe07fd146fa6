#include "shipper/kafka/rdkafka/lull.h"

#include <stdlib.h>

#define SILENCE (100 * MILLISECOND)
#define REST (100 * MILLISECOND)
#define MOMENT (5 * MILLISECOND)

void lull_add_topic(struct lull *lull, const char *name, uint32_t partition_count)
{
    LIST_PUSH(lull->topics, (struct lull_topic){name, partition_count});
}

/* From here on, the library keeps the messages for a partition that has gone until they time out.
 * The feed's survey notices sooner, and ends the link. */
static void pause_all(struct lull *lull)
{
    lull->paused = rd_kafka_topic_partition_list_new(0);
    for (size_t i = 0; i < lull->topics.count; i++) {
        const struct lull_topic *topic = &lull->topics.items[i];
        rd_kafka_topic_partition_list_add_range(lull->paused, topic->name, 0,
                                                (int32_t)topic->partition_count - 1);
    }
    rd_kafka_pause_partitions(lull->agent->handle, lull->paused);
}

static void resume_all(struct lull *lull)
{
    rd_kafka_resume_partitions(lull->agent->handle, lull->paused);
    rd_kafka_topic_partition_list_destroy(lull->paused);
    lull->paused = NULL;

    /* Resuming wakes none of the library's threads, and a flush wakes those that are connected. */
    rd_kafka_flush(lull->agent->handle, 0);
}

int lull_keep(struct lull *lull)
{
    struct env *env = lull->agent->env;
    uint64_t now = env->steady_ns(env);
    if (lull->turns_at > now) {
        return (int)((lull->turns_at - now + MILLISECOND - 1) / MILLISECOND);
    }

    uint64_t span = SILENCE;
    if (lull->paused != NULL) {
        resume_all(lull);
        span = MOMENT;
    } else if (lull->turns_at != 0) {
        pause_all(lull);
        span = REST;
    }
    lull->turns_at = env->steady_ns(env) + span;
    return (int)(span / MILLISECOND);
}

void lull_end(struct lull *lull)
{
    if (lull->paused != NULL) {
        resume_all(lull);
    }
    lull->turns_at = 0;
}

void lull_free(struct lull *lull)
{
    lull_end(lull);
    free(lull->topics.items);
}
