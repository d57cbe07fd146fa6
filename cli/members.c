#include "cli/members.h"

#include "base/format.h"
#include "cli/terminal.h"

#include <inttypes.h>

const json_t *members_find(const json_t *cluster, const char *name)
{
    const json_t *member = NULL;
    FOR_EACH_IN_FIELD (member, cluster, "members") {
        if (strcmp(field_text(member, "name"), name) == 0) {
            break;
        }
    }
    return member;
}

struct migration_words members_describe_migration(const json_t *cluster)
{
    const json_t *migration = json_object_get(cluster, "migration");
    struct migration_words words = {"waiting for the members"};

    if (field_count(cluster, "copies_filling") > 0) {
        snprintf(words.text, sizeof words.text,
                 "filling %s, %" PRIu64 "%% (about %" PRIu64 " of %s)",
                 counted(field_count(cluster, "copies_filling"), "partition").text,
                 field_count(migration, "percent"), field_count(migration, "records_copied"),
                 counted(field_count(migration, "records_to_copy"), "record").text);
    } else if (field_count(cluster, "handovers") > 0) {
        snprintf(words.text, sizeof words.text, "handing over %s",
                 counted(field_count(cluster, "handovers"), "partition").text);
    } else if (field_count(cluster, "copies_leaving") > 0) {
        snprintf(words.text, sizeof words.text, "dropping the old copies of %s",
                 counted(field_count(cluster, "copies_leaving"), "partition").text);
    }
    return words;
}

/* A member that is down last counted by roles that it has no more. */
static struct counted by_role(const json_t *member, const char *master, const char *replica)
{
    struct counted counts = {"-"};
    if (!member_is(member, "down")) {
        snprintf(counts.text, sizeof counts.text, "%" PRIu64 "+%" PRIu64,
                 field_count(member, master), field_count(member, replica));
    }
    return counts;
}

void members_print_table(const json_t *cluster)
{
    struct table table = {0};
    table_row(&table,
              "MEMBER\tSTATE\tRACK\tHELD\tIN SYNC\tMASTER\tRECORDS\tTOMBSTONES\tREDIS\tURL");

    const json_t *member = NULL;
    FOR_EACH_IN_FIELD (member, cluster, "members") {
        const char *rack = field_text(member, "rack");
        table_row(&table, "%s\t%s\t%s\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64 "\t%s\t%s\t%s\t%s",
                  field_text(member, "name"), field_text(member, "state"),
                  rack[0] == '\0' ? "-" : rack, field_count(member, "held"),
                  field_count(member, "in_sync"), field_count(member, "mastered"),
                  by_role(member, "master_records", "replica_records").text,
                  by_role(member, "master_tombstones", "replica_tombstones").text,
                  field_text(member, "resp"), field_text(member, "url"));
    }
    table_print(&table);
    terminal_say("HELD, IN SYNC and MASTER count partitions. RECORDS and TOMBSTONES are "
                 "master+replica.");
}

static bool has_member_down(const json_t *cluster)
{
    const json_t *member = NULL;
    FOR_EACH_IN_FIELD (member, cluster, "members") {
        if (member_is(member, "down")) {
            return true;
        }
    }
    return false;
}

static void explain_member(const json_t *member, bool is_any_down)
{
    const char *name = field_text(member, "name");
    uint64_t down_since = field_count(member, "down_since");

    if (member_is(member, "down") && field_count(member, "held") == 0) {
        terminal_say("%s is down, and holds nothing. To forget it: tombship cluster remove %s",
                     name, name);
    } else if (member_is(member, "down") && field_count(member, "only_copy") > 0) {
        terminal_say("%s is down, and has the only copy in sync of %s. Start it.", name,
                     counted(field_count(member, "only_copy"), "partition").text);
    } else if (member_is(member, "down")) {
        terminal_say("%s is down%s%s. Start it, or if it is gone: tombship cluster remove %s", name,
                     down_since == 0 ? "" : " since ",
                     down_since == 0 ? "" : format_time(down_since).text, name);
    } else if (member_is(member, "drained")) {
        terminal_say("%s is drained. Stop it, and then: tombship cluster remove %s", name, name);
    } else if (!field_is_true(member, "ready")) {
        terminal_say("%s is not ready; its own status says why.", name);
    } else if (member_is(member, "draining") && is_any_down) {
        terminal_say("The drain of %s may wait until no member is down.", name);
    }
}

static void explain_partitions(const json_t *cluster)
{
    uint64_t unavailable = field_count(cluster, "partitions_unavailable");
    uint64_t unwritable = field_count(cluster, "partitions_unwritable");
    uint64_t short_of_copies = field_count(cluster, "partitions_short");

    if (unavailable > 0) {
        terminal_say("ALARM: no master is up for %s.", counted(unavailable, "partition").text);
    }
    if (unwritable > unavailable) {
        terminal_say("ALARM: writes are refused in %s, with fewer copies in sync than min-copies.",
                     counted(unwritable, "partition").text);
    }
    if (short_of_copies > 0) {
        terminal_say("Fewer copies are in sync than replication-factor (%" PRIu64 ") for %s.",
                     field_count(cluster, "replication_factor"),
                     counted(short_of_copies, "partition").text);
    }
}

void members_print_verdict(const json_t *cluster)
{
    const char *problem = field_text(cluster, "problem");
    if (!field_is_true(cluster, "has_lease")) {
        terminal_say("ALARM: this node has no lease, and serves no key: %s", problem);
        terminal_say("What it shows of the cluster may be out of date.");
        return;
    }
    if (problem[0] != '\0') {
        terminal_say("This node's lease is running out: %s", problem);
    }
    explain_partitions(cluster);

    const json_t *item = NULL;
    FOR_EACH_IN_FIELD (item, cluster, "members") {
        explain_member(item, has_member_down(cluster));
    }
    FOR_EACH_IN_FIELD (item, cluster, "outsiders") {
        terminal_say("%s runs, and is no member; if that lasts, its own status says why.",
                     text_of(item));
    }

    if (json_is_object(json_object_get(cluster, "migration"))) {
        terminal_say("Migrating: %s.", members_describe_migration(cluster).text);
    }
    terminal_say(field_is_true(cluster, "settled")
                     ? "The cluster is settled: every copy is in sync where it is to stay."
                     : "The cluster is not settled.");
}
