/* A marker file is durable in the data folder before the first copied byte, and goes only when
 * the last one is durable and checked. No node starts on a folder that holds it. */
#include "base/format.h"
#include "cli/copy.h"
#include "cli/fields.h"
#include "cli/folder.h"
#include "cli/invocation.h"
#include "cli/manifest.h"
#include "cli/terminal.h"
#include "server/data_folder.h"

#include <inttypes.h>

#define READ_SIZE MIB

struct restore {
    struct copy copy;
    const char *backup;
    const char *data_dir;
    const json_t *manifest;
};

struct local_file {
    struct disk *disk;
    struct file *file;
    uint64_t size;
    struct buffer bytes;
};

static bool read_local_file(void *context, uint64_t offset, struct slice *bytes,
                            struct error *error)
{
    struct local_file *local = context;
    size_t size = MIN(local->size - offset, READ_SIZE);
    uint8_t *room = buffer_reserve(&local->bytes, size);

    *bytes = slice_of(room, size);
    return local->disk->read(local->file, offset, room, size, error);
}

static bool copy_checked(struct restore *restore, struct local_file *local, const json_t *entry,
                         const char *to, struct error *error)
{
    if (!local->disk->size(local->file, &local->size, error)) {
        return false;
    }
    if (local->size != field_count(entry, "size")) {
        return error_set(error, ERROR_DAMAGED,
                         "it has %" PRIu64 " bytes, and the manifest says %" PRIu64
                         "; the backup is damaged",
                         local->size, field_count(entry, "size"));
    }

    struct copy_source source = {local->size, read_local_file, local};
    struct sha256_text sha256;
    if (!copy_file(&restore->copy, &source, to, &sha256, error)) {
        return false;
    }
    return strcmp(sha256.text, field_text(entry, "sha256")) == 0 ||
           error_set(error, ERROR_DAMAGED,
                     "its checksum is not the manifest's; the backup is damaged");
}

static bool restore_file(struct restore *restore, const char *namespace, const json_t *entry,
                         struct error *error)
{
    struct disk *disk = restore->copy.disk;
    const char *name = field_text(entry, "name");
    struct path from = path_join(folder_of_namespace(restore->backup, namespace).text, name);
    struct path to = path_join(folder_of_namespace(restore->data_dir, namespace).text, name);

    struct local_file local = {disk, .file = disk->open(disk, from.text, OPEN_READ, error)};
    if (local.file == NULL) {
        return false;
    }

    bool restored = copy_checked(restore, &local, entry, to.text, error);
    disk->close(local.file);
    buffer_free(&local.bytes);
    return restored || error_wrap(error, "%s", from.text);
}

static bool restore_namespaces(struct restore *restore, struct error *error)
{
    struct disk *disk = restore->copy.disk;

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, restore->manifest, "namespaces") {
        const char *name = field_text(namespace, "name");
        struct path folder = folder_of_namespace(restore->data_dir, name);
        if (!disk->make_folder(disk, folder.text, error)) {
            return false;
        }

        const json_t *entry = NULL;
        FOR_EACH_IN_FIELD (entry, namespace, "files") {
            if (!restore_file(restore, name, entry, error)) {
                return false;
            }
        }
        if (!disk->sync_folder(disk, folder.text, error)) {
            return false;
        }
    }
    return true;
}

/* Leaves the folder with nothing but the marker. */
static bool prepare(struct disk *disk, const char *data_dir, struct error *error)
{
    if (folder_holds(disk, data_dir, RESTORING_FILE)) {
        terminal_note("Removing what an unfinished restore left in %s.", data_dir);
        return folder_remove_namespaces(disk, data_dir, error);
    }
    if (!folder_check_empty(disk, data_dir, error)) {
        return false;
    }

    struct file *marker =
        disk->open(disk, path_join(data_dir, RESTORING_FILE).text, OPEN_CREATE, error);
    if (marker == NULL) {
        return false;
    }

    bool synced = disk->sync(marker, error);
    disk->close(marker);
    return synced && disk->sync_folder(disk, data_dir, error);
}

static bool restore_locked(struct restore *restore, struct error *error)
{
    struct disk *disk = restore->copy.disk;
    if (!prepare(disk, restore->data_dir, error)) {
        return false;
    }

    bool restored = restore_namespaces(restore, error);
    progress_clear(&restore->copy.progress);
    if (!restored) {
        /* The marker stays, or a script that goes on would start an empty node. */
        struct error ignored;
        folder_remove_namespaces(disk, restore->data_dir, &ignored);
        return error_wrap(error, "nothing was restored");
    }

    return disk->remove(disk, path_join(restore->data_dir, RESTORING_FILE).text, error) &&
           disk->sync_folder(disk, restore->data_dir, error);
}

static void print_outcome(const struct invocation *invocation, const struct restore *restore)
{
    if (invocation_has(invocation, OPTION_JSON)) {
        json_auto_t *summary = manifest_summary(restore->manifest, restore->data_dir);
        terminal_json(summary);
        return;
    }

    terminal_say("Restored the site %s as of %s into %s (%s).",
                 field_text(restore->manifest, "site"),
                 format_time(field_count(restore->manifest, "taken_at")).text, restore->data_dir,
                 format_size(restore->copy.total_bytes).text);
    terminal_say("Start the node. It learns of later writes and deletes from the sites that ship "
                 "to it.");
}

static bool restore_into(const struct invocation *invocation, const json_t *manifest,
                         const char *data_dir, struct error *error)
{
    struct folder_lock *lock = folder_claim(invocation->disk, data_dir, error);
    if (lock == NULL) {
        return false;
    }

    struct restore restore = {
        .copy = {invocation->disk, progress_begin(invocation->env), "Restoring",
                 .total_bytes = manifest_size(manifest)},
        .backup = invocation->arguments[0],
        .data_dir = data_dir,
        .manifest = manifest,
    };
    bool restored = restore_locked(&restore, error);
    system_unlock_folder(lock);

    if (restored) {
        print_outcome(invocation, &restore);
    }
    return restored;
}

static void warn_of_mismatches(const json_t *manifest, const struct config *config)
{
    if (strcmp(field_text(manifest, "site"), config->site) != 0) {
        terminal_note("Note: the backup is of the site %s, and the configuration is of %s.",
                      field_text(manifest, "site"), config->site);
    }
    if (config_is_clustered(config) &&
        strcmp(field_text(manifest, "node"), config->node_name) != 0) {
        terminal_note(
            "Note: the backup is of the node %s, and the configuration is of %s. A member "
            "keeps only the partitions that the map gives it.",
            field_text(manifest, "node"), config->node_name);
    }

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, manifest, "namespaces") {
        const char *name = field_text(namespace, "name");
        const struct namespace_config *settings = config_find_namespace(config, name);
        if (settings == NULL || settings->storage != STORAGE_DEVICE) {
            terminal_note("Note: the node will not serve the restored namespace %s until its "
                          "configuration has it, on a device.",
                          name);
        }
    }
}

static bool restore_backup(const struct invocation *invocation, struct error *error)
{
    const char *data_dir = invocation->options[OPTION_DATA_DIR];
    if ((data_dir == NULL) == (invocation->config == NULL)) {
        return error_set(error, ERROR_INVALID,
                         "name the data folder with either --config FILE or --data-dir DIR");
    }

    json_auto_t *manifest = manifest_read(invocation->disk, invocation->arguments[0], error);
    if (manifest == NULL) {
        return false;
    }

    if (invocation->config != NULL) {
        warn_of_mismatches(manifest, invocation->config);
        data_dir = invocation->config->data_dir;
    }
    return restore_into(invocation, manifest, data_dir, error);
}

enum exit_status command_restore(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "DIR",
        .description = "Copies the backup in DIR into the data folder of a stopped node, and\n"
                       "checks every byte against the backup's manifest. The data folder must be\n"
                       "empty or absent. Run it as the user that runs the node.\n",
        .examples = "  tombship restore /backups/east-monday --config east.yaml\n"
                    "  tombship restore /backups/east-monday --data-dir data/east\n",
        .arguments_min = 1,
        .arguments_max = 1,
        .takes = {[OPTION_CONFIG] = true, [OPTION_DATA_DIR] = true, [OPTION_JSON] = true},
        .run = restore_backup,
    };
    return invocation_run(&subcommand, argc, argv);
}
