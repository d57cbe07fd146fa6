#include "base/format.h"
#include "cli/holds.h"
#include "cli/members.h"
#include "cli/remote.h"
#include "cli/terminal.h"

#include <inttypes.h>
#include <stdlib.h>

/* A healthy link under load is always a moment behind. */
#define LAG_WORTH_A_WORD_NS SECOND

static void print_namespaces(const json_t *status)
{
    struct table table = {0};
    table_row(&table, "NAMESPACE\tSTORAGE\tRECORDS\tSIZE\tLIVE\tTOMBSTONES\tHELD AT LAST RAID");

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        char *held = holds_describe_counts(json_object_get(namespace, "tombstones_held"));
        table_row(&table, "%s\t%s\t%" PRIu64 "\t%s\t%s\t%" PRIu64 "\t%s",
                  field_text(namespace, "name"), field_text(namespace, "storage"),
                  field_count(namespace, "records"),
                  format_size(field_count(namespace, "disk_bytes")).text,
                  format_size(field_count(namespace, "live_bytes")).text,
                  field_count(namespace, "tombstones"), held);
        free(held);
    }

    putchar('\n');
    table_print(&table);
}

static void print_copies(const json_t *status)
{
    struct table table = {0};
    table_row(&table, "NAMESPACE\tMASTER RECORDS\tTOMBSTONES\tREPLICA RECORDS\tTOMBSTONES\tTO "
                      "OTHER COPIES");

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        table_row(&table, "%s\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64 "\t%s, lag %s",
                  field_text(namespace, "name"), field_count(namespace, "master_records"),
                  field_count(namespace, "master_tombstones"),
                  field_count(namespace, "replica_records"),
                  field_count(namespace, "replica_tombstones"), field_text(namespace, "copy_state"),
                  format_duration(field_seconds_ns(namespace, "copy_lag_seconds")).text);
    }

    putchar('\n');
    table_print(&table);
}

static size_t print_streams(const json_t *status)
{
    struct table table = {0};
    size_t count = 0;

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        const json_t *stream = NULL;
        FOR_EACH_IN_FIELD (stream, namespace, "destinations") {
            if (count++ == 0) {
                putchar('\n');
                table_row(&table,
                          "DESTINATION\tNAMESPACE\tSTATE\tLAG\tBACKLOG\tSHIPPED\tLAST-SHIP-TIME");
            }
            table_row(&table, "%s%s\t%s\t%s\t%s\t%" PRIu64 "\t%" PRIu64 "\t%s",
                      field_text(stream, "name"), remote_is_kafka(stream) ? " (Kafka)" : "",
                      field_text(namespace, "name"), field_text(stream, "state"),
                      format_duration(field_seconds_ns(stream, "ship_lag_seconds")).text,
                      field_count(stream, "ship_backlog_records"),
                      field_count(stream, "shipped_records_total"),
                      format_time(field_seconds_ns(stream, "last_ship_time_seconds")).text);
        }
    }

    table_print(&table);
    return count;
}

/* Adds a row for each reason why a destination is not up to date. */
static void explain_stream(const char *namespace, const json_t *stream, struct table *reasons)
{
    const char *name = field_text(stream, "name");
    const char *state = field_text(stream, "state");
    const char *problem = field_text(stream, "problem");
    uint64_t lag_ns = field_seconds_ns(stream, "ship_lag_seconds");
    uint64_t oversized = field_count(stream, "oversized_records");
    uint64_t withheld = field_count(stream, "withheld_records");
    bool is_shipping = strcmp(state, "shipping") == 0;
    bool is_site = !remote_is_kafka(stream);

    if (strcmp(state, "paused") == 0) {
        table_row(reasons, "%s (%s) is paused; to go on: tombship ship resume %s", name, namespace,
                  name);
    } else if (strcmp(state, "retired") == 0) {
        table_row(reasons, "%s (%s) is retired: no tombstone waits for it", name, namespace);
    } else if (is_site && is_shipping && withheld > 0 && oversized == 0) {
        /* Its problem is the row below. */
    } else if (problem[0] != '\0') {
        table_row(reasons, "%s (%s) is %s%s: %s", name, namespace, state,
                  is_shipping ? ", with a problem" : "", problem);
    } else if (!is_shipping) {
        table_row(reasons, "%s (%s) is %s", name, namespace, state);
    } else if (lag_ns >= LAG_WORTH_A_WORD_NS) {
        table_row(reasons, "%s (%s) is %s behind", name, namespace, format_duration(lag_ns).text);
    }

    if (is_site && oversized > 0) {
        table_row(reasons, "%s (%s) refuses %s, and its last-ship-time waits until it takes all",
                  name, namespace, counted(oversized, "record").text);
    }
    if (is_site && withheld > 0) {
        table_row(reasons,
                  "%s (%s) has %s that this node no longer has; choose: tombship ship "
                  "subtract|refill %s",
                  name, namespace, counted(withheld, "record").text, name);
    }
}

/* Only a link's sender knows how far it has got, so this names whom else to ask. */
static void print_senders(const json_t *status)
{
    json_auto_t *named = json_object();
    struct buffer senders = {0};

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        const json_t *link = NULL;
        FOR_EACH_IN_FIELD (link, namespace, "links") {
            const char *from = field_text(link, "from");
            if (strcmp(field_text(link, "to"), field_text(status, "site")) == 0 &&
                json_object_get(named, from) == NULL) {
                json_object_set_new(named, from, json_true());
                buffer_printf(&senders, "%s%s%s", senders.size == 0 ? "" : ", ", from,
                              field_is_true(link, "from_retired") ? " (retired)" : "");
            }
        }
    }

    if (senders.size > 0) {
        terminal_say("It receives from %s.", (const char *)senders.data);
    }
    buffer_free(&senders);
}

static void print_verdict(const json_t *status, size_t stream_count)
{
    struct table reasons = {0};

    putchar('\n');
    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        const json_t *item = NULL;
        FOR_EACH_IN_FIELD (item, namespace, "alarms") {
            terminal_say("ALARM in %s: %s", field_text(namespace, "name"), text_of(item));
        }
        if (field_text(namespace, "copy_problem")[0] != '\0') {
            terminal_say("A stream to another copy (%s) has a problem: %s",
                         field_text(namespace, "name"), field_text(namespace, "copy_problem"));
        }
        FOR_EACH_IN_FIELD (item, namespace, "destinations") {
            explain_stream(field_text(namespace, "name"), item, &reasons);
        }
    }

    if (field_count(status, "last_reload_failed") > 0) {
        terminal_say("The last reload failed, and changed nothing. To see why: tombship reload");
    }

    const json_t *cluster = remote_cluster(status);
    if (cluster != NULL) {
        members_print_verdict(cluster);
    }
    if (stream_count == 0) {
        terminal_say("Nothing is shipped: there are no destinations.");
    } else if (reasons.rows.count == 0) {
        terminal_say("Every destination is up to date%s.",
                     cluster == NULL ? "" : " with this node's partitions");
    }
    table_print(&reasons);
}

static bool show_status(const struct invocation *invocation, struct error *error)
{
    json_auto_t *status =
        remote_early_status(invocation->client, invocation->options[OPTION_NAMESPACE], error);
    if (status == NULL) {
        return false;
    }
    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(status);
        return terminal_flush(error);
    }

    terminal_say("Node %s of site %s is %s (tombship %s).", field_text(status, "node"),
                 field_text(status, "site"), field_text(status, "state"),
                 field_text(status, "version"));
    if (field_text(status, "waiting")[0] != '\0') {
        terminal_say("It serves no clients: %s", field_text(status, "waiting"));
    }
    if (strcmp(field_text(status, "state"), "opening") != 0) {
        print_senders(status);
        print_namespaces(status);
        if (remote_cluster(status) != NULL) {
            print_copies(status);
        }
        print_verdict(status, print_streams(status));
    }
    return terminal_flush(error);
}

enum exit_status command_status(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description = "Shows a node's namespaces and alarms, and whether each destination is up\n"
                       "to date. For one that is not, it says why.\n",
        .examples = "  tombship status\n"
                    "  tombship status --url http://127.0.0.1:8481 --json\n",
        .takes = {[OPTION_URL] = true, [OPTION_NAMESPACE] = true, [OPTION_JSON] = true},
        .run = show_status,
    };
    return invocation_run(&subcommand, argc, argv);
}
