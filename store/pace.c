#include "store/internal.h"

/* In segments: the garbage that is allowed before rewrites hurry, and before replies wait. */
#define SLACK_BEFORE_HURRY 2
#define SLACK_BEFORE_HOLD 6

#define RUSH_CHANGES_A_SECOND 50000
#define RUSH_AFTERMATH SECOND

#define URGENCY_MAX 8
#define HOLD_MAX (500 * MILLISECOND)

/* What the disk would take with every segment at the low-water mark. */
static uint64_t expected_bytes(const struct store *store)
{
    return store->segments.needed_bytes * 100 / MAX(store->config->defrag_lwm_pct, 1);
}

void pace_upkeep(struct store *store)
{
    struct pace *pace = &store->pace;
    uint64_t now = store_steady(store);
    if (pace->changes * (SECOND / RUSH_CHANGES_A_SECOND) > now - pace->counted_from) {
        pace->rush_until = now + RUSH_AFTERMATH;
    }
    pace->changes = 0;
    pace->counted_from = now;
}

bool pace_puts_off(const struct store *store)
{
    return store_steady(store) < store->pace.rush_until &&
           store->config->storage == STORAGE_DEVICE && space_disk_has_eased(store) &&
           store->segments.disk_bytes < expected_bytes(store);
}

unsigned pace_urgency(const struct store *store)
{
    uint64_t segment_size = store->config->segment_size;
    uint64_t allowed = expected_bytes(store) + SLACK_BEFORE_HURRY * segment_size;
    uint64_t used = store->segments.disk_bytes;
    if (used <= allowed) {
        return space_disk_is_tight(store) ? 1 : 0;
    }
    return (unsigned)MIN(1 + 2 * (used - allowed) / segment_size, URGENCY_MAX);
}

bool pace_is_overrun(const struct store *store)
{
    return store->running && store->rewrite.under_way && !store->journal.is_failing &&
           store->pace.ceiling != 0 && store->segments.disk_bytes > store->pace.ceiling;
}

static void move_ceiling(struct store *store)
{
    struct pace *pace = &store->pace;
    uint64_t slack = SLACK_BEFORE_HOLD * store->config->segment_size;
    uint64_t followed = store->segments.disk_bytes + slack;
    if (pace->ceiling != 0) {
        followed = MIN(followed, pace->ceiling);
    }
    pace->ceiling = MAX(followed, expected_bytes(store) + slack);
}

bool pace_holds_replies(struct store *store)
{
    struct pace *pace = &store->pace;
    move_ceiling(store);
    if (!pace_is_overrun(store)) {
        pace->holding_since = 0;
        return false;
    }

    uint64_t now = store_steady(store);
    if (pace->holding_since == 0) {
        pace->holding_since = now;
    } else if (now - pace->holding_since >= HOLD_MAX) {
        pace->holding_since = 0;
    }
    return pace->holding_since != 0;
}
