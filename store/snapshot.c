#include "store/internal.h"

#include <stdlib.h>

/* The segments alone are a store: the newest commit among them carries the marks, and summaries
 * are made again at the next start. */
struct store_snapshot {
    struct disk *disk;
    LIST(struct segment *) segments; /* held */
    LIST(struct snapshot_file) files;
};

struct store_snapshot *store_snapshot_open(struct store *store)
{
    struct store_snapshot *snapshot = memory_new(1, sizeof *snapshot);
    snapshot->disk = store->disk;
    for (size_t i = 0; i < store->segments.by_id.count; i++) {
        struct segment *segment = store->segments.by_id.items[i];
        if (segment->durable_size > 0) {
            LIST_PUSH(snapshot->segments, segment_hold(segment));
            LIST_PUSH(snapshot->files,
                      (struct snapshot_file){segment->name, segment->durable_size, segment->file});
        }
    }
    return snapshot;
}

const struct snapshot_file *store_snapshot_files(const struct store_snapshot *snapshot,
                                                 size_t *count)
{
    *count = snapshot->files.count;
    return snapshot->files.items;
}

void store_snapshot_close(struct store_snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->segments.count; i++) {
        segment_release(snapshot->segments.items[i], snapshot->disk);
    }
    free(snapshot->segments.items);
    free(snapshot->files.items);
    free(snapshot);
}
