#include "cli/inspect_report.h"

#include "base/format.h"
#include "cli/fields.h"
#include "cli/holds.h"
#include "cli/terminal.h"
#include "server/hold_json.h"
#include "server/record_json.h"
#include "store/maintenance.h"

#include <inttypes.h>
#include <stdlib.h>

struct findings {
    size_t limit;
    json_t *segments;
    json_t *tombstones;
    json_t *damage;
    uint64_t segment_count;
    uint64_t tombstone_count;
    uint64_t bytes;
    uint64_t live_bytes;
    uint64_t held[HOLD_REASON_COUNT];
};

static void add_segment(void *context, const struct segment_report *segment)
{
    struct findings *findings = context;

    findings->bytes += segment->bytes;
    findings->live_bytes += segment->live_bytes;
    if (findings->segment_count++ < findings->limit) {
        json_array_append_new(findings->segments,
                              json_pack("{s:o, s:o, s:o, s:o}", "name", json_text(segment->name),
                                        "bytes", json_count(segment->bytes), "live_bytes",
                                        json_count(segment->live_bytes), "records",
                                        json_count(segment->records)));
    }
}

static void add_tombstone(void *context, const struct tombstone_report *tombstone)
{
    struct findings *findings = context;
    const struct record *record = &tombstone->record;

    if (tombstone->hold_count > 0) {
        findings->held[tombstone->holds[0].reason]++;
    }
    if (findings->tombstone_count++ < findings->limit) {
        /* The store has no key for a truncation, nor for a record whose key it has erased. */
        bool has_key = record->key.data != NULL;
        json_array_append_new(findings->tombstones,
                              json_pack("{s:o, s:s, s:o, s:o}", "key",
                                        has_key ? bytes_to_json(record->key) : json_null(), "cause",
                                        record_kind_name(record->kind), "last_update_time",
                                        json_time(record->version.stamp), "held_by",
                                        holds_to_json(tombstone)));
    }
}

static void add_damage(void *context, const char *message, const struct slice *key)
{
    struct findings *findings = context;

    json_array_append_new(findings->damage,
                          json_pack("{s:o, s:o}", "message", json_text(message), "key",
                                    key == NULL ? json_null() : bytes_to_json(*key)));
}

json_t *inspect_report_gather(struct store *store, size_t limit)
{
    struct findings findings = {
        .limit = limit,
        .segments = json_array(),
        .tombstones = json_array(),
        .damage = json_array(),
    };
    store_inspect(store, &(struct store_inspector){add_segment, add_tombstone, add_damage,
                                                   .context = &findings});

    struct store_stats stats;
    store_get_stats(store, &stats);

    json_t *held = json_object();
    for (enum hold_reason reason = HOLD_NOT_SHIPPED; reason < HOLD_REASON_COUNT; reason++) {
        json_object_set_new(held, hold_reason_name(reason), json_count(findings.held[reason]));
    }

    json_t *report = json_pack("{s:s}", "name", store_config(store)->name);
    json_object_set_new(report, "records", json_count(stats.records));
    json_object_set_new(report, "tombstone_count", json_count(findings.tombstone_count));
    json_object_set_new(report, "segment_count", json_count(findings.segment_count));
    json_object_set_new(report, "bytes", json_count(findings.bytes));
    json_object_set_new(report, "live_bytes", json_count(findings.live_bytes));
    json_object_set_new(report, "held", held);
    json_object_set_new(report, "segments", findings.segments);
    json_object_set_new(report, "tombstones", findings.tombstones);
    json_object_set_new(report, "damage", findings.damage);
    return report;
}

static void print_omitted(const json_t *report, const char *list, const char *count)
{
    uint64_t omitted = field_count(report, count) - json_array_size(json_object_get(report, list));

    if (omitted > 0) {
        terminal_say("  and %" PRIu64 " more; --all lists them", omitted);
    }
}

static void print_segments(const json_t *report)
{
    struct table table = {0};
    table_row(&table, "  SEGMENT\tSIZE\tLIVE\tRECORDS");

    const json_t *segment = NULL;
    FOR_EACH_IN_FIELD (segment, report, "segments") {
        table_row(&table, "  %s\t%s\t%s\t%" PRIu64, field_text(segment, "name"),
                  format_size(field_count(segment, "bytes")).text,
                  format_size(field_count(segment, "live_bytes")).text,
                  field_count(segment, "records"));
    }

    table_print(&table);
    print_omitted(report, "segments", "segment_count");
}

static void print_tombstone(const json_t *tombstone)
{
    char *key = terminal_json_key(json_object_get(tombstone, "key"));
    terminal_say("  %s (%s at %s)", key, field_text(tombstone, "cause"),
                 format_time(field_count(tombstone, "last_update_time")).text);
    free(key);

    if (json_array_size(json_object_get(tombstone, "held_by")) == 0) {
        terminal_say("    nothing holds it");
    }

    const json_t *hold = NULL;
    FOR_EACH_IN_FIELD (hold, tombstone, "held_by") {
        char *description = hold_describe(hold);
        terminal_say("    %s", description);
        free(description);
    }
}

static void print_tombstones(const json_t *report)
{
    char *held = holds_describe_counts(json_object_get(report, "held"));
    terminal_say("  Tombstones held: %s", held);
    free(held);

    const json_t *tombstone = NULL;
    FOR_EACH_IN_FIELD (tombstone, report, "tombstones") {
        print_tombstone(tombstone);
    }
    print_omitted(report, "tombstones", "tombstone_count");
}

static void print_damage(const json_t *damage)
{
    terminal_say("  DAMAGE: %s", field_text(damage, "message"));

    if (!json_is_null(json_object_get(damage, "key"))) {
        char *key = terminal_json_key(json_object_get(damage, "key"));
        terminal_say("    lost: %s", key);
        free(key);
    }
}

void inspect_report_print(const json_t *report)
{
    terminal_say("Namespace %s: %s and %s in %s of %s, %s live", field_text(report, "name"),
                 counted(field_count(report, "records"), "record").text,
                 counted(field_count(report, "tombstone_count"), "tombstone").text,
                 counted(field_count(report, "segment_count"), "segment").text,
                 format_size(field_count(report, "bytes")).text,
                 format_size(field_count(report, "live_bytes")).text);

    if (field_count(report, "segment_count") > 0) {
        putchar('\n');
        print_segments(report);
    }
    if (field_count(report, "tombstone_count") > 0) {
        putchar('\n');
        print_tombstones(report);
    }

    const json_t *damage = NULL;
    FOR_EACH_IN_FIELD (damage, report, "damage") {
        putchar('\n');
        print_damage(damage);
    }
    putchar('\n');
}
