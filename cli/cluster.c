#include "base/thread.h"
#include "cli/members.h"
#include "cli/remote.h"
#include "cli/terminal.h"

#include <inttypes.h>

#define POLL_PERIOD_NS (200 * MILLISECOND)

static json_t *read_cluster(struct client *client, struct error *error)
{
    json_auto_t *status = remote_status(client, NULL, error);
    if (status == NULL) {
        return NULL;
    }

    json_t *cluster = remote_cluster(status);
    if (cluster == NULL) {
        error_set(error, ERROR_NOT_FOUND,
                  "the site %s is this one node; its configuration has no `cluster`",
                  field_text(status, "site"));
        return NULL;
    }
    json_object_set(cluster, "site", json_object_get(status, "site"));
    json_object_set(cluster, "node", json_object_get(status, "node"));
    return json_incref(cluster);
}

/* ---- Waiting ---- */

enum waiting {
    WAITING_OVER,
    WAITING_GOES_ON,
    WAITING_IN_VAIN, /* the error says why */
};

struct wait {
    const char *member;
    uint64_t lasted_ns; /* until the cluster was asked for */
};

typedef enum waiting (*waiting_fn)(const json_t *cluster, const struct wait *wait,
                                   struct error *error);

/* A member that was killed just before still counts as in sync, until its lease runs out. */
static enum waiting until_settled(const json_t *cluster, const struct wait *wait,
                                  struct error *error)
{
    (void)error;
    uint64_t heard_within_ns = field_seconds_ns(cluster, "heard_within_seconds");
    bool have_all_lived = heard_within_ns != 0 && heard_within_ns <= wait->lasted_ns;
    return have_all_lived && field_is_true(cluster, "settled") ? WAITING_OVER : WAITING_GOES_ON;
}

static enum waiting until_drained(const json_t *cluster, const struct wait *wait,
                                  struct error *error)
{
    const char *name = wait->member;
    const json_t *member = members_find(cluster, name);
    if (!field_is_true(member, "draining")) {
        error_set(error, ERROR_BUSY, "%s was undrained or removed meanwhile", name);
        return WAITING_IN_VAIN;
    }
    if (field_is_true(cluster, "has_lease") && member_is(member, "down") &&
        field_count(member, "only_copy") > 0) {
        error_set(error, ERROR_UNREACHABLE,
                  "%s is down, and has the only copy in sync of %s; the drain goes on when it is "
                  "started",
                  name, counted(field_count(member, "only_copy"), "partition").text);
        return WAITING_IN_VAIN;
    }
    return field_count(member, "held") == 0 ? WAITING_OVER : WAITING_GOES_ON;
}

/* Returns the cluster as it is when the wait is over. */
static json_t *await(const struct invocation *invocation, waiting_fn check, struct error *error)
{
    struct env *env = invocation->env;
    struct progress progress = progress_begin(env);
    for (;;) {
        struct wait wait = {invocation->arguments[1], env->steady_ns(env) - progress.started_ns};
        json_auto_t *cluster = read_cluster(invocation->client, error);
        enum waiting waiting = cluster == NULL ? WAITING_IN_VAIN : check(cluster, &wait, error);
        if (waiting != WAITING_GOES_ON) {
            progress_clear(&progress);
            return waiting == WAITING_OVER ? json_incref(cluster) : NULL;
        }

        progress_show(&progress, "Not there yet: %s",
                      field_is_true(cluster, "has_lease") ? members_describe_migration(cluster).text
                                                          : "the node has no lease");
        thread_sleep(POLL_PERIOD_NS);
    }
}

static json_t *read_at_last(const struct invocation *invocation, struct error *error)
{
    return invocation_has(invocation, OPTION_WAIT) ? await(invocation, until_settled, error)
                                                   : read_cluster(invocation->client, error);
}

/* ---- The orders ---- */

static bool show(const struct invocation *invocation, struct error *error)
{
    json_auto_t *cluster = read_at_last(invocation, error);
    if (cluster == NULL) {
        return false;
    }
    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(cluster);
        return true;
    }

    size_t members = json_array_size(json_object_get(cluster, "members"));
    terminal_say("The site %s, as %s sees it: %s, %s, replication-factor %" PRIu64 ".",
                 field_text(cluster, "site"), field_text(cluster, "node"),
                 counted(members, "member").text,
                 counted(field_count(cluster, "partitions"), "partition").text,
                 field_count(cluster, "replication_factor"));
    if (members > 0) {
        putchar('\n');
        members_print_table(cluster);
    }
    putchar('\n');
    members_print_verdict(cluster);
    return true;
}

/* An order that the state of the cluster rules out has failed, and is no wrong usage. */
static bool send_order(const struct invocation *invocation, struct error *error)
{
    json_auto_t *reply = client_send(invocation->client, error);
    if (reply == NULL && error->code == ERROR_INVALID) {
        error->code = ERROR_BUSY;
    }
    return reply != NULL;
}

/* Prints the cluster with --json, or else the member's name and these words. */
static bool conclude(const struct invocation *invocation, const char *outcome, struct error *error)
{
    json_auto_t *cluster = read_at_last(invocation, error);
    if (cluster == NULL) {
        return error_wrap(error, "the order was taken, but");
    }

    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(cluster);
    } else {
        terminal_say("%s %s", invocation->arguments[1], outcome);
    }
    return true;
}

static void warn_of_fewer_copies(const json_t *cluster, const json_t *leaver)
{
    uint64_t keepers = 0;
    const json_t *member = NULL;
    FOR_EACH_IN_FIELD (member, cluster, "members") {
        keepers += member != leaver && !field_is_true(member, "draining") ? 1 : 0;
    }

    if (keepers < field_count(cluster, "min_copies")) {
        terminal_note("That leaves %s, fewer than min-copies, so ALL WRITES WILL BE REFUSED.",
                      counted(keepers, "member").text);
    } else if (keepers < field_count(cluster, "replication_factor")) {
        terminal_note("That leaves %s, so there will be fewer copies than replication-factor.",
                      counted(keepers, "member").text);
    }
}

static void warn_of_waiting(const json_t *cluster, const json_t *leaver)
{
    const json_t *member = NULL;
    FOR_EACH_IN_FIELD (member, cluster, "members") {
        if (member != leaver && member_is(member, "down")) {
            terminal_note("%s is down. The drain may wait until it is back, or removed.",
                          field_text(member, "name"));
        }
    }
}

static bool drain(const struct invocation *invocation, const json_t *cluster, const json_t *member,
                  struct error *error)
{
    const char *name = invocation->arguments[1];
    if (!field_is_true(member, "draining")) {
        terminal_note("The %s of %s, with %s, will move to the other members.",
                      counted(field_count(member, "held"), "partition").text, name,
                      counted(field_count(member, "records"), "record").text);
        warn_of_fewer_copies(cluster, member);
        warn_of_waiting(cluster, member);
        if (!invocation_confirm(invocation, error)) {
            return false;
        }
    }

    client_begin(invocation->client, "POST", "/v1/cluster/members/%s/drain", name);
    if (!send_order(invocation, error)) {
        return false;
    }
    terminal_note("Draining %s. It goes on if this command is ended.", name);
    json_auto_t *drained = await(invocation, until_drained, error);
    return drained != NULL &&
           conclude(invocation, "holds nothing now. It can be stopped, and then removed.", error);
}

static bool undrain(const struct invocation *invocation, const json_t *cluster,
                    const json_t *member, struct error *error)
{
    (void)cluster;
    (void)member;
    client_begin(invocation->client, "POST", "/v1/cluster/members/%s/undrain",
                 invocation->arguments[1]);
    return send_order(invocation, error) && conclude(invocation, "takes its share again.", error);
}

/* The node checks all this again. This only spares a question whose answer cannot count. With no
 * question to spare, the node judges whether the member runs, since the status may be stale. */
static bool check_removal(const struct invocation *invocation, const json_t *member,
                          struct error *error)
{
    const char *name = invocation->arguments[1];
    uint64_t only_copy = field_count(member, "only_copy");
    if (!member_is(member, "down")) {
        return invocation_has(invocation, OPTION_YES) ||
               error_set(error, ERROR_BUSY, "%s is running; %s", name,
                         member_is(member, "drained") ? "stop it first"
                                                      : "drain it, and then stop it");
    }
    return only_copy == 0 || invocation_has(invocation, OPTION_FORCE) ||
           error_set(error, ERROR_BUSY,
                     "%s has the only copy in sync of %s, so acknowledged writes would be lost; "
                     "start it and drain it, or pass --force",
                     name, counted(only_copy, "partition").text);
}

static bool remove_member(const struct invocation *invocation, const json_t *cluster,
                          const json_t *member, struct error *error)
{
    const char *name = invocation->arguments[1];
    bool is_forced = invocation_has(invocation, OPTION_FORCE);
    if (field_is_true(cluster, "has_lease") && !check_removal(invocation, member, error)) {
        return false;
    }

    terminal_note("The cluster will forget %s. It can join again only with an empty data folder.",
                  name);
    if (is_forced && field_count(member, "only_copy") > 0) {
        terminal_note("It has the only copy in sync of %s. ACKNOWLEDGED WRITES AND DELETES WILL "
                      "BE LOST.",
                      counted(field_count(member, "only_copy"), "partition").text);
    }
    warn_of_fewer_copies(cluster, member);
    if (!invocation_confirm(invocation, error)) {
        return false;
    }

    client_begin(invocation->client, "DELETE", "/v1/cluster/members/%s", name);
    client_add_query(invocation->client, "force", is_forced ? "true" : NULL);
    return send_order(invocation, error) && conclude(invocation, "is no member any more.", error);
}

struct order {
    const char *name;
    bool (*give)(const struct invocation *invocation, const json_t *cluster, const json_t *member,
                 struct error *error);
};

static const struct order orders[] = {
    {"drain", drain},
    {"undrain", undrain},
    {"remove", remove_member},
};

static bool give_order(const struct invocation *invocation, const struct order *order,
                       struct error *error)
{
    const char *name = invocation->arguments[1];
    if (name == NULL) {
        return error_set(error, ERROR_INVALID, "%s needs the NAME of a member", order->name);
    }
    if (!config_is_name(slice_of_text(name))) {
        return error_set(error, ERROR_INVALID,
                         "'%s' cannot be the name of a member; see 'tombship cluster status'",
                         name);
    }

    json_auto_t *cluster = read_cluster(invocation->client, error);
    if (cluster == NULL) {
        return false;
    }
    /* A node with no lease may have an old map, or none. */
    const json_t *member = members_find(cluster, name);
    if (member == NULL && field_is_true(cluster, "has_lease")) {
        return error_set(error, ERROR_NOT_FOUND,
                         "the cluster has no member called '%s'; see 'tombship cluster status'",
                         name);
    }
    return order->give(invocation, cluster, member, error);
}

static bool run(const struct invocation *invocation, struct error *error)
{
    const char *word = invocation->arguments[0];
    if (invocation_has(invocation, OPTION_FORCE) && strcmp(word, "remove") != 0) {
        return error_set(error, ERROR_INVALID, "--force is only for remove");
    }
    if (strcmp(word, "status") == 0) {
        return invocation->arguments[1] == NULL
                   ? show(invocation, error)
                   : error_set(error, ERROR_INVALID, "status takes no NAME");
    }

    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        if (strcmp(orders[i].name, word) == 0) {
            return give_order(invocation, &orders[i], error);
        }
    }
    return error_set(error, ERROR_INVALID, "unknown order '%s'; see 'tombship cluster --help'",
                     word);
}

enum exit_status command_cluster(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "ORDER [NAME]",
        .description =
            "Shows or changes the members of a cluster, through any of its nodes. To add\n"
            "a member, just start it. ORDER is one of:\n"
            "\n"
            "  status   List the members, and say what is wrong or under way\n"
            "  drain    Move all partitions off the member NAME, and wait for that\n"
            "  undrain  Let the member NAME hold partitions again\n"
            "  remove   Forget the member NAME, which must be down\n"
            "\n"
            "drain and remove ask first. With --json, each prints the cluster at its end.\n",
        .examples = "  tombship cluster status\n"
                    "  tombship cluster drain e3\n"
                    "  tombship cluster remove e3 --yes --wait\n",
        .arguments_min = 1,
        .arguments_max = 2,
        .takes = {[OPTION_URL] = true,
                  [OPTION_WAIT] = true,
                  [OPTION_FORCE] = true,
                  [OPTION_YES] = true,
                  [OPTION_JSON] = true},
        .run = run,
    };
    return invocation_run(&subcommand, argc, argv);
}
