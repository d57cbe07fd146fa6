#include "cli/remote.h"
#include "cli/terminal.h"
#include "server/json.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define RECORDS_A_PAGE "1000"

struct export_run {
    const struct invocation *invocation;
    const char *namespace;
    struct file *file; /* NULL: standard output */
    struct progress progress;
    uint64_t size;
    uint64_t records;
    uint64_t unreadable;
};

static bool write_lines(struct export_run *run, struct slice lines, struct error *error)
{
    if (run->file != NULL) {
        return run->invocation->disk->write(run->file, run->size, lines, error);
    }
    return fwrite(lines.data, 1, lines.size, stdout) == lines.size ||
           error_set_errno(error, errno, "cannot write to standard output");
}

static bool write_page(struct export_run *run, const json_t *page, struct error *error)
{
    struct buffer lines = {0};
    json_t *item = NULL;

    FOR_EACH_IN_FIELD (item, page, "unreadable") {
        progress_clear(&run->progress);
        terminal_note("Left out: %s", text_of(item));
        run->unreadable++;
    }
    FOR_EACH_IN_FIELD (item, page, "records") {
        json_object_del(item, "etag");
        json_print(item, &lines);
        buffer_put_u8(&lines, '\n');
        run->records++;
    }

    bool written = lines.size == 0 || write_lines(run, buffer_slice(&lines), error);
    run->size += lines.size;
    buffer_free(&lines);
    return written;
}

static bool write_pages(struct export_run *run, struct error *error)
{
    struct client *client = run->invocation->client;
    bool shows_progress = run->file != NULL || isatty(STDOUT_FILENO) == 0;
    json_auto_t *page = NULL;

    do {
        if (shows_progress) {
            progress_show(&run->progress, "Exporting %s: %s", run->namespace,
                          counted(run->records, "record").text);
        }

        client_begin(client, "GET", "/v1/namespaces/%s/records", run->namespace);
        client_add_query(client, "limit", RECORDS_A_PAGE);
        client_add_query(client, "set", run->invocation->options[OPTION_SET]);
        client_add_query(client, "cursor", json_string_value(json_object_get(page, "cursor")));
        json_decref(page);
        page = client_send(client, error);

        if (page == NULL || !write_page(run, page, error)) {
            return false;
        }
    } while (json_is_string(json_object_get(page, "cursor")));
    return true;
}

static bool sync_parent(struct disk *disk, const char *path, struct error *error)
{
    char *folder = memory_copy_text(path);
    char *last_slash = strrchr(folder, '/');
    if (last_slash != NULL) {
        last_slash[1] = '\0';
    }

    bool synced = disk->sync_folder(disk, last_slash == NULL ? "." : folder, error);
    free(folder);
    return synced;
}

/* The file gets its name only when it is whole. */
static bool write_file(struct export_run *run, const char *path, struct error *error)
{
    if (system_has_path(path)) {
        return error_set(error, ERROR_BUSY, "%s exists; remove it, or name another file", path);
    }

    struct disk *disk = run->invocation->disk;
    struct path partial;
    snprintf(partial.text, sizeof partial.text, "%s.partial", path);
    run->file = disk->open(disk, partial.text, OPEN_CREATE, error);
    if (run->file == NULL) {
        return false;
    }

    bool written = write_pages(run, error) && disk->sync(run->file, error) &&
                   disk->rename(disk, partial.text, path, error) && sync_parent(disk, path, error);
    disk->close(run->file);
    if (!written) {
        struct error ignored;
        disk->remove(disk, partial.text, &ignored);
    }
    return written;
}

static bool export_records(const struct invocation *invocation, struct error *error)
{
    const json_t *status = invocation->status;
    remote_note_alarms(remote_namespace(status));
    struct export_run run = {
        .invocation = invocation,
        .namespace = remote_namespace_name(status),
        .progress = progress_begin(invocation->env),
    };
    const char *path = invocation->arguments[0];
    bool written = invocation_names_stream(path) ? write_pages(&run, error) && terminal_flush(error)
                                                 : write_file(&run, path, error);
    progress_clear(&run.progress);
    if (!written) {
        return error_wrap(error, "the export is not complete");
    }

    terminal_note("Exported %s of the namespace %s.", counted(run.records, "record").text,
                  run.namespace);
    if (json_array_size(json_object_get(status, "namespaces")) > 1) {
        terminal_note("The node has other namespaces; export each with --namespace.");
    }
    return run.unreadable == 0 ||
           error_set(error, ERROR_DAMAGED,
                     "the export lacks %s that could not be read; see 'tombship inspect'",
                     counted(run.unreadable, "record").text);
}

enum exit_status command_export(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "[FILE]",
        .description = "Writes the live records of a running node as JSON, one a line, to a new\n"
                       "FILE or to standard output. It reads the node's first namespace, unless\n"
                       "--namespace names another.\n",
        .examples = "  tombship export records.jsonl\n"
                    "  tombship export --set user | gzip > users.jsonl.gz\n",
        .arguments_max = 1,
        .takes = {[OPTION_URL] = true, [OPTION_NAMESPACE] = true, [OPTION_SET] = true},
        .reads_status = true,
        .run = export_records,
    };
    return invocation_run(&subcommand, argc, argv);
}
