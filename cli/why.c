#include "base/format.h"
#include "cli/holds.h"
#include "cli/members.h"
#include "cli/remote.h"
#include "cli/terminal.h"
#include "shipper/sites/node_name.h"

#include <ctype.h>
#include <stdlib.h>

#define HEXADECIMAL 16

/* The inverse of terminal_key. */
static bool unescape(const char *text, struct buffer *key, struct error *error)
{
    while (*text != '\0') {
        if (text[0] != '\\') {
            buffer_put(key, text++, 1);
        } else if (text[1] == '\\') {
            buffer_put(key, text, 1);
            text += strlen("\\\\");
        } else if (text[1] == 'x' && isxdigit((uint8_t)text[2]) && isxdigit((uint8_t)text[3])) {
            const char digits[] = {text[2], text[3], '\0'};
            buffer_put_u8(key, (uint8_t)strtoul(digits, NULL, HEXADECIMAL));
            text += strlen("\\xNN");
        } else {
            return error_set(error, ERROR_INVALID,
                             "with --escaped, a backslash in KEY begins \\xNN or \\\\");
        }
    }
    return true;
}

/* Gives {"state": "tombstone", ...}, {"state": "live", ...} or {"state": "absent"}. */
static json_t *look_up(struct client *client, const char *namespace, struct slice key,
                       struct error *error)
{
    static const struct {
        const char *route;
        const char *state;
    } places[] = {{"tombstones", "tombstone"}, {"records", "live"}};

    for (size_t i = 0; i < COUNT_OF(places); i++) {
        client_begin(client, "GET", "/v1/namespaces/%s/%s/", namespace, places[i].route);
        client_add_key(client, key);

        json_t *found = client_send(client, error);
        if (found != NULL) {
            json_object_del(found, "bins");
            json_object_set_new(found, "state", json_string(places[i].state));
            return found;
        }
        if (error->code != ERROR_NOT_FOUND) {
            return NULL;
        }
    }
    return json_pack("{s:s}", "state", "absent");
}

/* For a hold on account of `name`, which is "SITE/MEMBER". */
static void print_member_remedy(const json_t *status, const char *name)
{
    struct site_name site = node_name_site(name);
    const char *member = strchr(name, '/') + 1;

    if (strcmp(site.text, field_text(status, "site")) != 0) {
        terminal_say("    If this lasts, repair that link. If that member is gone for good, on %s: "
                     "tombship cluster remove %s",
                     site.text, member);
        terminal_say("    If the whole site is gone: tombship retire %s", site.text);
    } else if (member_is(members_find(remote_cluster(status), member), "down")) {
        terminal_say("    That member is down. Start it, or if it is gone: tombship cluster "
                     "remove %s",
                     member);
    } else {
        terminal_say(
            "    That is a member of this cluster. If this lasts: tombship cluster status");
    }
}

/* The state of the stream that holds a tombstone may call for a remedy of its own. */
static void print_remedy(const json_t *status, const json_t *hold)
{
    const char *name = field_text(hold, "destination");
    const char *culprit = name[0] != '\0' ? name : field_text(hold, "site");
    struct site_name destination = node_name_site(name);
    const json_t *stream = remote_stream(remote_namespace(status), destination.text);

    if (strcmp(field_text(stream, "state"), "paused") == 0) {
        terminal_say("    That stream is paused. To go on: tombship ship resume %s",
                     destination.text);
        return;
    }
    if (field_text(stream, "problem")[0] != '\0') {
        terminal_say("    That stream is %s: %s", field_text(stream, "state"),
                     field_text(stream, "problem"));
    }
    if (remote_is_kafka(stream)) {
        terminal_say("    Repair the link to Kafka, or take %s out of the configuration", name);
        return;
    }

    if (strchr(culprit, '/') != NULL) {
        print_member_remedy(status, culprit);
        return;
    }

    char *remedy = hold_remedy(hold);
    terminal_say("    %s", remedy);
    free(remedy);
}

static void print_tombstone(const json_t *status, const char *key, const json_t *tombstone)
{
    const char *site = field_text(tombstone, "site");
    terminal_say("%s is a tombstone (%s), written at %s%s%s.", key, field_text(tombstone, "cause"),
                 format_time(field_count(tombstone, "last_update_time")).text,
                 site[0] == '\0' ? "" : " by ", site);

    if (json_array_size(json_object_get(tombstone, "held_by")) == 0) {
        terminal_say("Nothing holds it: the next raid reaps it.");
    }

    const json_t *hold = NULL;
    FOR_EACH_IN_FIELD (hold, tombstone, "held_by") {
        char *description = hold_describe(hold);
        putchar('\n');
        terminal_say("  %s", description);
        print_remedy(status, hold);
        free(description);
    }
}

static void print_finding(const json_t *status, struct slice key, const json_t *found)
{
    char *spelled = terminal_key(key);

    if (strcmp(field_text(found, "state"), "tombstone") == 0) {
        print_tombstone(status, spelled, found);
    } else if (strcmp(field_text(found, "state"), "live") == 0) {
        terminal_say("%s is a live record, last written at %s. It has no tombstone.", spelled,
                     format_time(field_count(found, "last_update_time")).text);
    } else {
        terminal_say("%s has no record and no tombstone in the namespace %s.", spelled,
                     remote_namespace_name(status));
    }
    free(spelled);
}

static bool explain_key(const struct invocation *invocation, struct slice key, struct error *error)
{
    const json_t *status = invocation->status;
    json_auto_t *found = look_up(invocation->client, remote_namespace_name(status), key, error);
    if (found == NULL) {
        return false;
    }

    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(found);
    } else {
        print_finding(status, key, found);
    }
    return true;
}

static bool explain(const struct invocation *invocation, struct error *error)
{
    if (!invocation_has(invocation, OPTION_ESCAPED)) {
        return explain_key(invocation, slice_of_text(invocation->arguments[0]), error);
    }

    struct buffer key = {0};
    bool done = unescape(invocation->arguments[0], &key, error) &&
                explain_key(invocation, buffer_slice(&key), error);
    buffer_free(&key);
    return done;
}

enum exit_status command_why(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "KEY",
        .description = "Says what holds the tombstone of a key, and what would free it. It looks\n"
                       "in the node's first namespace, unless --namespace names another.\n",
        .examples = "  tombship why user:42\n"
                    "  tombship why --namespace carts --escaped 'cart:\\x00\\x01'\n",
        .arguments_min = 1,
        .arguments_max = 1,
        .takes = {[OPTION_URL] = true,
                  [OPTION_NAMESPACE] = true,
                  [OPTION_ESCAPED] = true,
                  [OPTION_JSON] = true},
        .reads_status = true,
        .run = explain,
    };
    return invocation_run(&subcommand, argc, argv);
}
