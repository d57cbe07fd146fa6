#include "base/format.h"
#include "cli/copy.h"
#include "cli/folder.h"
#include "cli/manifest.h"
#include "cli/remote.h"
#include "cli/terminal.h"

#include <inttypes.h>

struct remote_file {
    struct client *client;
    const char *snapshot;
    size_t index;
};

static bool read_remote_file(void *context, uint64_t offset, struct slice *bytes,
                             struct error *error)
{
    const struct remote_file *file = context;

    client_begin(file->client, "GET", "/v1/snapshots/%s?file=%zu&offset=%" PRIu64, file->snapshot,
                 file->index, offset);
    return client_send_for_bytes(file->client, bytes, error);
}

/* Adds each file's checksum to its entry in `snapshot`. */
static bool copy_snapshot(struct client *client, struct copy *copy, json_t *snapshot,
                          const char *folder, struct error *error)
{
    if (!copy->disk->make_folder(copy->disk, folder, error)) {
        return false;
    }

    struct remote_file remote = {.client = client, .snapshot = field_text(snapshot, "id")};
    json_t *file = NULL;
    FOR_EACH_IN_FIELD (file, snapshot, "files") {
        struct copy_source source = {field_count(file, "size"), read_remote_file, &remote};
        struct path path = path_join(folder, field_text(file, "name"));
        struct sha256_text sha256;
        if (!copy_file(copy, &source, path.text, &sha256, error)) {
            return false;
        }

        json_object_set_new(file, "sha256", json_string(sha256.text));
        remote.index++;
    }
    return copy->disk->sync_folder(copy->disk, folder, error);
}

/* If this fails, the node closes the snapshot when it has been idle. */
static void release_snapshot(struct client *client, const json_t *snapshot)
{
    struct error ignored;

    client_begin(client, "DELETE", "/v1/snapshots/%s", field_text(snapshot, "id"));
    json_decref(client_send(client, &ignored));
}

static bool back_up_namespace(const struct invocation *invocation, const char *name,
                              json_t *manifest, struct error *error)
{
    client_begin(invocation->client, "POST", "/v1/namespaces/%s/snapshots", name);
    json_auto_t *snapshot = client_send(invocation->client, error);
    if (snapshot == NULL || !manifest_check_files(snapshot, error)) {
        return false;
    }

    struct buffer activity = {0};
    buffer_printf(&activity, "Backing up %s", name);
    struct copy copy = {
        .disk = invocation->disk,
        .progress = progress_begin(invocation->env),
        .activity = (const char *)activity.data,
        .total_bytes = manifest_namespace_size(snapshot),
    };
    struct path folder = folder_of_namespace(invocation->arguments[0], name);
    bool copied = copy_snapshot(invocation->client, &copy, snapshot, folder.text, error);
    progress_clear(&copy.progress);
    buffer_free(&activity);
    release_snapshot(invocation->client, snapshot);

    json_array_append_new(
        json_object_get(manifest, "namespaces"),
        json_pack("{s:s, s:O}", "name", name, "files", json_object_get(snapshot, "files")));
    return copied;
}

static bool write_backup(const struct invocation *invocation, const json_t *status,
                         json_t *manifest, struct error *error)
{
    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        const char *name = field_text(namespace, "name");
        remote_note_alarms(namespace);

        if (strcmp(field_text(namespace, "storage"), "memory") == 0) {
            terminal_note("Leaving out %s, which is in memory; 'tombship export' can save it.",
                          name);
        } else if (!back_up_namespace(invocation, name, manifest, error)) {
            return error_wrap(error, "cannot back up the namespace %s", name);
        }
    }

    if (json_array_size(json_object_get(manifest, "namespaces")) == 0) {
        return error_set(error, ERROR_NOT_FOUND, "there is no namespace on a device to back up");
    }
    return manifest_write(invocation->disk, invocation->arguments[0], manifest, error);
}

static void print_outcome(const struct invocation *invocation, const json_t *manifest)
{
    const char *folder = invocation->arguments[0];
    json_auto_t *summary = manifest_summary(manifest, folder);

    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(summary);
        return;
    }
    terminal_say("Backed up %s of the site %s to %s (%s).",
                 counted(json_array_size(json_object_get(summary, "namespaces")), "namespace").text,
                 field_text(summary, "site"), folder,
                 format_size(field_count(summary, "bytes")).text);
}

static bool back_up_into_empty(const struct invocation *invocation, const json_t *status,
                               struct error *error)
{
    json_auto_t *manifest = manifest_new(status);

    if (!write_backup(invocation, status, manifest, error)) {
        struct error ignored;
        folder_remove_namespaces(invocation->disk, invocation->arguments[0], &ignored);
        return false;
    }
    print_outcome(invocation, manifest);
    if (remote_cluster(status) != NULL) {
        terminal_note(
            "That is the member %s alone, with %s of %" PRIu64 ". Back up each of the others too.",
            field_text(status, "node"),
            counted(field_count(remote_cluster(status), "partitions_held"), "partition").text,
            field_count(remote_cluster(status), "partitions"));
    }
    return true;
}

static bool back_up(const struct invocation *invocation, struct error *error)
{
    const json_t *status = invocation->status;
    const char *folder = invocation->arguments[0];
    struct folder_lock *lock = folder_claim(invocation->disk, folder, error);
    if (lock == NULL) {
        return false;
    }

    bool done = folder_check_empty(invocation->disk, folder, error) &&
                back_up_into_empty(invocation, status, error);
    system_unlock_folder(lock);
    return done;
}

enum exit_status command_backup(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "DIR",
        .description = "Copies a running node's data, with its tombstones, into DIR on this\n"
                       "machine. DIR must be empty or absent. It copies every namespace that is\n"
                       "on a device, or the one of --namespace, each as of one moment.\n",
        .examples = "  tombship backup /backups/east-monday\n"
                    "  tombship backup --url http://127.0.0.1:8481 west-backup\n",
        .arguments_min = 1,
        .arguments_max = 1,
        .takes = {[OPTION_URL] = true, [OPTION_NAMESPACE] = true, [OPTION_JSON] = true},
        .reads_status = true,
        .run = back_up,
    };
    return invocation_run(&subcommand, argc, argv);
}
