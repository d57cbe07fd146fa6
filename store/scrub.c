#include "store/internal.h"

#include <stdio.h>

#define PASS_PERIOD DAY
#define GAP_MIN SECOND
#define GAP_MAX (30 * SECOND)

/* An error of the disk itself may pass, and the next read of a record will report it. */
static void scrub_work(void *context)
{
    struct store *store = context;
    struct scrub *scrub = &store->scrub;
    struct buffer bytes = {0};
    struct error error;
    scrub->fault.text[0] = '\0';

    if (segment_read_all(scrub->segment, store->disk, &bytes, &error)) {
        struct segment_scan scan;
        segment_scan(bytes.data, bytes.size, segment_seed(scrub->segment), false, &scan);
        if (scan.faults.count > 0) {
            scrub->fault = segment_fault_describe(&scan.faults.items[0]);
        } else if (scan.unclosed) {
            (void)snprintf(scrub->fault.text, sizeof scrub->fault.text, "its end is missing");
        }
        segment_scan_free(&scan);
    }
    buffer_free(&bytes);
}

static void scrub_done(void *context)
{
    struct store *store = context;
    struct scrub *scrub = &store->scrub;
    store_job_ended(store);
    if (scrub->fault.text[0] != '\0' && !scrub->segment->damaged) {
        damage_report(store, "%s: %s", scrub->segment->name, scrub->fault.text);
        scrub->segment->damaged = true;
    }
    segment_release(scrub->segment, store->disk);
    scrub->segment = NULL;
}

static struct segment *next_segment(const struct store *store, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (store->segments.by_id.items[i]->id > store->scrub.last_id) {
            return store->segments.by_id.items[i];
        }
    }
    return store->segments.by_id.items[0];
}

/* It begins anywhere, so that a node which is often restarted still gets to every segment. */
static void begin_pass(struct store *store, size_t count)
{
    struct scrub *scrub = &store->scrub;
    scrub->pass_began_at = store_steady(store);
    scrub->left_in_pass = count;
    scrub->last_id = store->segments.by_id.items[store->env->random(store->env) % count]->id;
}

void scrub_upkeep(struct store *store)
{
    struct scrub *scrub = &store->scrub;
    uint64_t now = store_steady(store);
    if (now < scrub->next_at || scrub->segment != NULL ||
        store->config->storage != STORAGE_DEVICE) {
        return;
    }

    size_t count = segments_full_count(&store->segments);
    bool is_first = scrub->next_at == 0;
    scrub->next_at = now + MAX(MIN(PASS_PERIOD / MAX(count, 1), GAP_MAX), GAP_MIN);
    if (is_first || count == 0) {
        return;
    }
    if (scrub->pass_began_at == 0 ||
        (scrub->left_in_pass == 0 && now - scrub->pass_began_at >= PASS_PERIOD)) {
        begin_pass(store, count);
    }
    if (scrub->left_in_pass == 0) {
        return;
    }

    scrub->left_in_pass--;
    scrub->segment = segment_hold(next_segment(store, count));
    scrub->last_id = scrub->segment->id;
    scrub->job = (struct job){.work = scrub_work, .done = scrub_done, .context = store};
    store_submit(store, LANE_BACKGROUND, &scrub->job);
}
