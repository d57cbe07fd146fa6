#include "server/http/snapshots.h"

#include "base/format.h"
#include "base/memory.h"
#include "server/http/routes.h"
#include "store/maintenance.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define SNAPSHOTS_MAX 8
#define READS_MAX 4 /* of one snapshot at a time */
#define IDLE_TIMEOUT_MAX_NS MINUTE

struct snapshot {
    struct store_snapshot *files; /* NULL: the slot is free */
    char id[NAME_SIZE];           /* empty once released, though reads may still be running */
    struct env *env;
    struct disk *disk;
    struct timer *idle_timer;
    uint64_t idle_timeout_ns;
    size_t reads;
};

struct snapshots {
    struct snapshot slots[SNAPSHOTS_MAX];
};

struct range {
    struct snapshot *snapshot;
    struct file *file;
    uint64_t offset;
    struct buffer bytes;
    bool was_read;
    struct error error;
};

static void close_if_unused(struct snapshot *snapshot)
{
    if (snapshot->files != NULL && snapshot->id[0] == '\0' && snapshot->reads == 0) {
        store_snapshot_close(snapshot->files);
        snapshot->files = NULL;
    }
}

static void release(struct snapshot *snapshot)
{
    snapshot->id[0] = '\0';
    snapshot->env->timer_stop(snapshot->idle_timer);
    close_if_unused(snapshot);
}

static void on_idle(void *context)
{
    struct snapshot *snapshot = context;

    log_warning(snapshot->env->log, "a backup read nothing for %s; its snapshot %s is closed",
                format_duration(snapshot->idle_timeout_ns).text, snapshot->id);
    release(snapshot);
}

struct snapshots *snapshots_new(struct env *env)
{
    struct snapshots *snapshots = memory_new(1, sizeof *snapshots);

    for (size_t i = 0; i < SNAPSHOTS_MAX; i++) {
        struct snapshot *snapshot = &snapshots->slots[i];
        snapshot->env = env;
        snapshot->idle_timer = env->timer_new(env, on_idle, snapshot);
    }
    return snapshots;
}

void snapshots_free(struct snapshots *snapshots)
{
    for (size_t i = 0; i < SNAPSHOTS_MAX; i++) {
        struct snapshot *snapshot = &snapshots->slots[i];
        release(snapshot);
        snapshot->env->timer_free(snapshot->idle_timer);
    }
    free(snapshots);
}

static struct snapshot *find_free_slot(struct snapshots *snapshots, struct error *error)
{
    for (size_t i = 0; i < SNAPSHOTS_MAX; i++) {
        if (snapshots->slots[i].files == NULL) {
            return &snapshots->slots[i];
        }
    }

    error_set(error, ERROR_BUSY,
              "%d backups are running; wait for one to end (an abandoned one ends within %s)",
              SNAPSHOTS_MAX, format_duration(IDLE_TIMEOUT_MAX_NS).text);
    return NULL;
}

static struct snapshot *find_named(const struct http_request *request, struct error *error)
{
    struct snapshots *snapshots = http_server_snapshots(request->server);

    for (size_t i = 0; i < SNAPSHOTS_MAX; i++) {
        if (strcmp(snapshots->slots[i].id, request->name) == 0) {
            return &snapshots->slots[i];
        }
    }

    error_set(error, ERROR_NOT_FOUND,
              "there is no snapshot %s: it was idle for too long, or the node has restarted; "
              "begin the backup again",
              request->name);
    return NULL;
}

static bool read_idle_timeout(const struct http_request *request, uint64_t *timeout_ns,
                              struct error *error)
{
    const char *text = http_query(request, "idle-timeout");

    *timeout_ns = IDLE_TIMEOUT_MAX_NS;
    if (text != NULL &&
        (!config_parse_duration(text, SECOND, timeout_ns) || *timeout_ns > IDLE_TIMEOUT_MAX_NS)) {
        return error_set(error, ERROR_INVALID, "idle-timeout must be a duration of at most %s",
                         format_duration(IDLE_TIMEOUT_MAX_NS).text);
    }
    return true;
}

static json_t *snapshot_to_json(const struct snapshot *snapshot)
{
    size_t count = 0;
    const struct snapshot_file *files = store_snapshot_files(snapshot->files, &count);
    json_t *list = json_array();

    for (size_t i = 0; i < count; i++) {
        json_array_append_new(list, json_pack("{s:s, s:o}", "name", files[i].name, "size",
                                              json_count(files[i].size)));
    }
    return json_pack("{s:s, s:o}", "id", snapshot->id, "files", list);
}

void route_open_snapshot(struct http_request *request)
{
    struct error error;
    struct snapshot *snapshot = find_free_slot(http_server_snapshots(request->server), &error);
    if (snapshot == NULL || !read_idle_timeout(request, &snapshot->idle_timeout_ns, &error)) {
        http_reply_error(request, &error);
        return;
    }

    /* The id is random so that a backup cannot go on reading from the node's next start. */
    struct env *env = snapshot->env;
    snprintf(snapshot->id, sizeof snapshot->id, "%016" PRIx64, env->random(env));
    snapshot->files = store_snapshot_open(request->store);
    snapshot->disk = node_disk(request->node, request->namespace_index);
    env->timer_start(snapshot->idle_timer, snapshot->idle_timeout_ns);

    http_reply_json(request, snapshot_to_json(snapshot));
}

void route_close_snapshot(struct http_request *request)
{
    struct error error;
    struct snapshot *snapshot = find_named(request, &error);
    if (snapshot == NULL) {
        http_reply_error(request, &error);
        return;
    }

    release(snapshot);
    http_reply_json(request, json_pack("{s:b}", "closed", true));
}

static bool choose_range(const struct http_request *request, struct range *range,
                         struct error *error)
{
    size_t count = 0;
    const struct snapshot_file *files = store_snapshot_files(range->snapshot->files, &count);
    uint64_t index = 0;

    if (!http_query_count(request, "file", &index, error) ||
        !http_query_count(request, "offset", &range->offset, error)) {
        return false;
    }
    if (index >= count) {
        return error_set(error, ERROR_INVALID, "file must be below %zu, the number of files",
                         count);
    }
    if (range->offset > files[index].size) {
        return error_set(error, ERROR_INVALID, "offset is past the end of %s, at %" PRIu64,
                         files[index].name, files[index].size);
    }
    if (range->snapshot->reads >= READS_MAX) {
        return error_set(error, ERROR_BUSY, "a snapshot serves %d reads at a time", READS_MAX);
    }

    size_t size = MIN(files[index].size - range->offset, SNAPSHOT_RANGE_SIZE);
    range->file = files[index].file;
    buffer_reserve(&range->bytes, size);
    range->bytes.size = size;
    return true;
}

static void read_range(struct http_request *request)
{
    struct range *range = request->state;

    range->was_read = range->snapshot->disk->read(range->file, range->offset, range->bytes.data,
                                                  range->bytes.size, &range->error);
}

static void send_range(struct http_request *request)
{
    const struct range *range = request->state;

    if (!range->was_read) {
        http_reply_error(request, &range->error);
        return;
    }
    http_reply_bytes(request, STATUS_OK, "application/octet-stream", buffer_slice(&range->bytes));
}

static void free_range(void *context)
{
    struct range *range = context;

    range->snapshot->reads--;
    close_if_unused(range->snapshot);
    buffer_free(&range->bytes);
    free(range);
}

void route_read_snapshot(struct http_request *request)
{
    struct error error;
    struct range range = {.snapshot = find_named(request, &error)};
    if (range.snapshot == NULL || !choose_range(request, &range, &error)) {
        http_reply_error(request, &error);
        return;
    }

    struct snapshot *snapshot = range.snapshot;
    snapshot->reads++;
    snapshot->env->timer_start(snapshot->idle_timer, snapshot->idle_timeout_ns);

    request->state = memory_copy(&range, sizeof range);
    request->free_state = free_range;
    http_run_job(request, read_range, send_range);
}
