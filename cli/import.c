#include "cli/line_reader.h"
#include "cli/remote.h"
#include "cli/terminal.h"
#include "server/http/import_route.h"
#include "server/json.h"

#include <inttypes.h>

#define BATCH_SIZE (256 * KIB)

/* JSON spells a control character in six bytes. */
#define LINE_SIZE_MAX (8 * RECORD_SIZE_MAX)

struct import_run {
    struct client *client;
    const char *namespace;
    struct progress progress;
    struct buffer batch;
    uint64_t batch_lines;
    uint64_t lines_done; /* a failure is at the next one */
    uint64_t imported;
    uint64_t expired;
    uint64_t lines_in_doubt; /* were sent, and got no answer */
};

static bool send_batch(struct import_run *run, struct error *error)
{
    if (run->batch_lines == 0) {
        return true;
    }
    progress_show(&run->progress, "Importing into %s: %s", run->namespace,
                  counted(run->imported, "record").text);

    client_begin(run->client, "POST", "/v1/namespaces/%s/import", run->namespace);
    client_set_body(run->client, buffer_slice(&run->batch));
    json_auto_t *reply = client_send(run->client, error);
    if (reply == NULL) {
        run->lines_in_doubt = error->code == ERROR_UNREACHABLE ? run->batch_lines : 0;
        return false;
    }

    run->imported += field_count(reply, "imported");
    run->expired += field_count(reply, "expired");

    const json_t *refused = json_object_get(reply, "refused");
    if (json_is_object(refused)) {
        run->lines_done += field_count(refused, "line") - 1;
        return error_set(error, ERROR_DAMAGED, "%s", field_text(refused, "message"));
    }

    run->lines_done += run->batch_lines;
    run->batch_lines = 0;
    run->batch.size = 0;
    return true;
}

/* A long line travels alone, so that a refusal of its size names the right line. */
static bool add_line(struct import_run *run, struct slice line, struct error *error)
{
    bool is_full = run->batch_lines == IMPORT_LINES_MAX || run->batch.size + line.size > BATCH_SIZE;
    if (is_full && !send_batch(run, error)) {
        return false;
    }

    buffer_put_slice(&run->batch, line);
    buffer_put_u8(&run->batch, '\n');
    run->batch_lines++;
    return true;
}

static bool send_lines(struct import_run *run, struct line_reader *reader, struct error *error)
{
    struct slice line;
    struct error read_error;
    enum line_result result;

    while ((result = line_reader_next(reader, &line, &read_error)) == LINE_READ) {
        if (!add_line(run, line, error)) {
            return false;
        }
    }

    if (!send_batch(run, error)) {
        return false;
    }
    return result == LINE_END || error_set(error, ERROR_DAMAGED, "%s", read_error.message);
}

static void print_outcome(const struct invocation *invocation, const struct import_run *run,
                          const struct error *failure)
{
    uint64_t next_line = run->lines_done + 1;

    if (invocation_has(invocation, OPTION_JSON)) {
        json_auto_t *outcome =
            json_pack("{s:s, s:o, s:o, s:o}", "namespace", run->namespace, "imported",
                      json_count(run->imported), "expired", json_count(run->expired),
                      "stopped_at_line", failure == NULL ? json_null() : json_count(next_line));
        terminal_json(outcome);
    } else if (failure == NULL) {
        terminal_say("Imported %s into the namespace %s.", counted(run->imported, "record").text,
                     run->namespace);
    }

    if (run->expired > 0) {
        terminal_note("Skipped %s that had expired.", counted(run->expired, "record").text);
    }
    if (failure != NULL) {
        terminal_note("Imported %s into the namespace %s, and stopped before line %" PRIu64 ".",
                      counted(run->imported, "record").text, run->namespace, next_line);
    }
    if (run->lines_in_doubt > 0) {
        terminal_note("The next %s may have been written too. It is safe to import them again.",
                      counted(run->lines_in_doubt, "line").text);
    }
}

static bool import_records(const struct invocation *invocation, struct error *error)
{
    const json_t *status = invocation->status;
    const char *path =
        invocation_names_stream(invocation->arguments[0]) ? NULL : invocation->arguments[0];
    const char *source = path == NULL ? "standard input" : path;
    struct line_reader *reader = line_reader_open(path, LINE_SIZE_MAX, error);
    if (reader == NULL) {
        return error_wrap(error, "%s", source);
    }

    struct import_run run = {
        .client = invocation->client,
        .namespace = remote_namespace_name(status),
        .progress = progress_begin(invocation->env),
    };
    bool done = send_lines(&run, reader, error);
    progress_clear(&run.progress);
    line_reader_close(reader);
    buffer_free(&run.batch);

    print_outcome(invocation, &run, done ? NULL : error);
    return done || error_wrap(error, "%s:%" PRIu64, source, run.lines_done + 1);
}

enum exit_status command_import(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "[FILE]",
        .description = "Writes records to a running node from FILE or standard input, which holds\n"
                       "one JSON object a line, as export writes them. Each replaces the record\n"
                       "with its key, as a new write. It stops at the first line that is refused.\n"
                       "It uses the node's first namespace, unless --namespace names another.\n",
        .examples =
            "  tombship import records.jsonl\n"
            "  echo '{\"key\": \"user:1\", \"bins\": {\"name\": \"Ada\"}}' | tombship import\n",
        .arguments_max = 1,
        .takes = {[OPTION_URL] = true, [OPTION_NAMESPACE] = true, [OPTION_JSON] = true},
        .reads_status = true,
        .run = import_records,
    };
    return invocation_run(&subcommand, argc, argv);
}
