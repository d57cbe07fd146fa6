#include "cli/demo/probe.h"

#include "base/format.h"
#include "cli/holds.h"
#include "cli/remote.h"
#include "cli/terminal.h"
#include "server/json.h"

#include <inttypes.h>
#include <stdlib.h>

#define NAMESPACE "/v1/namespaces/default"

struct reading {
    struct site *site;
    struct sample sample;
};

struct link_check {
    struct site *site;
    size_t destination; /* the other site is the first, and Kafka the second */
    bool is_up;
    uint64_t since_ns; /* Unix time */
};

struct reaping {
    struct site *site;
    uint64_t reaped;
};

bool probe_write(struct site *site, struct sample sample, struct error *error)
{
    const char *method = sample.bins == NULL ? "DELETE" : "PUT";
    struct buffer body = {0};
    if (sample.bins != NULL) {
        buffer_printf(&body, "{\"bins\":%s}", sample.bins);
    }

    client_begin(site->client, method, NAMESPACE "/records/%s", sample.key);
    client_set_body(site->client, buffer_slice(&body));
    json_auto_t *reply = client_send(site->client, error);
    buffer_free(&body);
    if (reply == NULL) {
        return false;
    }

    if (sample.bins != NULL) {
        terminal_say(DEMO_LINE "PUT %s %s", site->name, sample.key, sample.bins);
        return true;
    }
    if (!field_is_true(reply, "deleted")) {
        return error_set(error, ERROR_NOT_FOUND, "%s had no %s to delete", site->name, sample.key);
    }
    terminal_say(DEMO_LINE "DELETE %s -> deleted", site->name, sample.key);
    return true;
}

static bool try_read(void *context, struct error *error)
{
    const struct reading *reading = context;
    struct site *site = reading->site;
    const char *key = reading->sample.key;

    client_begin(site->client, "GET", NAMESPACE "/records/%s", key);
    json_auto_t *record = client_send(site->client, error);
    if (record == NULL && error->code != ERROR_NOT_FOUND) {
        return false;
    }

    struct buffer bins = {0};
    if (record != NULL) {
        json_print(json_object_get(record, "bins"), &bins);
    }
    buffer_put_u8(&bins, '\0');

    const char *found = record == NULL ? "not found" : (const char *)bins.data;
    const char *expected = reading->sample.bins == NULL ? "not found" : reading->sample.bins;
    bool is_expected = strcmp(found, expected) == 0;
    if (is_expected) {
        terminal_say(DEMO_LINE "GET %s -> %s", site->name, key, found);
    } else {
        error_set(error, ERROR_DAMAGED, "%s on %s should be %s, and is %s", key, site->name,
                  expected, found);
    }
    buffer_free(&bins);
    return is_expected;
}

bool probe_read(struct site *site, struct sample sample, struct error *error)
{
    return try_read(&(struct reading){site, sample}, error);
}

bool probe_await_read(struct stage *stage, struct site *site, struct sample sample,
                      struct error *error)
{
    return stage_await(stage, try_read, &(struct reading){site, sample}, error);
}

static json_t *read_status(struct site *site, struct error *error)
{
    client_begin(site->client, "GET", "/v1/status");
    return client_send(site->client, error);
}

static bool try_link(void *context, struct error *error)
{
    const struct link_check *check = context;
    json_auto_t *status = read_status(check->site, error);
    if (status == NULL) {
        return false;
    }

    const json_t *stream = json_array_get(json_object_get(remote_namespace(status), "destinations"),
                                          check->destination);
    const char *state = field_text(stream, "state");
    uint64_t last_ship_time = field_seconds_ns(stream, "last_ship_time_seconds");
    bool is_as_expected = check->is_up
                              ? strcmp(state, "shipping") == 0 && last_ship_time >= check->since_ns
                              : strcmp(state, "down") == 0;
    if (!is_as_expected) {
        return error_set(error, ERROR_UNREACHABLE, "the link from %s is %s, last-ship-time %s",
                         check->site->name, state, format_time(last_ship_time).text);
    }

    terminal_say(DEMO_LINE "link to %s: %s, last-ship-time %s", check->site->name,
                 field_text(stream, "name"), state, format_time(last_ship_time).text);
    return true;
}

bool probe_await_link(struct stage *stage, struct site *site, bool is_up, struct error *error)
{
    struct link_check check = {site, 0, is_up, .since_ns = stage->env->wall_ns(stage->env)};

    return stage_await(stage, try_link, &check, error);
}

bool probe_await_feed(struct stage *stage, struct site *site, struct error *error)
{
    struct link_check check = {site, 1, true, .since_ns = stage->env->wall_ns(stage->env)};

    return stage_await(stage, try_link, &check, error);
}

bool probe_raid_in_vain(struct site *site, struct error *error)
{
    client_begin(site->client, "POST", NAMESPACE "/raid");
    json_auto_t *report = client_send(site->client, error);
    if (report == NULL) {
        return false;
    }

    char *held = holds_describe_counts(json_object_get(report, "held"));
    terminal_say(DEMO_LINE "raid -> reaped %" PRIu64 ", held %s", site->name,
                 field_count(report, "reaped"), held);
    free(held);

    return field_count(report, "reaped") == 0 ||
           error_set(error, ERROR_DAMAGED, "%s reaped a tombstone that was not shipped",
                     site->name);
}

bool probe_explain(struct site *site, const char *key, struct error *error)
{
    client_begin(site->client, "GET", NAMESPACE "/tombstones/%s", key);
    json_auto_t *tombstone = client_send(site->client, error);
    if (tombstone == NULL) {
        return false;
    }

    const json_t *hold = NULL;
    FOR_EACH_IN_FIELD (hold, tombstone, "held_by") {
        if (strcmp(field_text(hold, "reason"), "not-shipped") == 0 &&
            strcmp(field_text(hold, "destination"), "west") == 0) {
            char *description = hold_describe(hold);
            terminal_say(DEMO_LINE "why %s -> tombstone of %s", site->name, key,
                         format_time(field_count(tombstone, "last_update_time")).text);
            terminal_say(DEMO_LINE "  %s", "    ", description);
            free(description);
            return true;
        }
    }
    return error_set(error, ERROR_DAMAGED, "%s does not hold the tombstone of %s as not-shipped",
                     site->name, key);
}

/* On the whole site, as a raid is. */
static uint64_t count_tombstones(const json_t *status)
{
    uint64_t count = field_count(remote_namespace(status), "tombstones");
    const json_t *member = NULL;
    FOR_EACH_IN_FIELD (member, remote_cluster(status), "members") {
        count += field_is_true(member, "self") ? 0 : field_count(member, "tombstones");
    }
    return count;
}

static bool try_reaping(void *context, struct error *error)
{
    struct reaping *reaping = context;
    struct site *site = reaping->site;

    client_begin(site->client, "POST", NAMESPACE "/raid?erase=true");
    json_auto_t *report = client_send(site->client, error);
    json_auto_t *status = report == NULL ? NULL : read_status(site, error);
    if (status == NULL) {
        return false;
    }

    uint64_t left = count_tombstones(status);
    reaping->reaped += field_count(report, "reaped");
    if (left > 0) {
        char *held = holds_describe_counts(json_object_get(report, "held"));
        error_set(error, ERROR_BUSY, "%s has %s left; held: %s", site->name,
                  counted(left, "tombstone").text, held);
        free(held);
        return false;
    }

    terminal_say(DEMO_LINE "raid --erase -> reaped %" PRIu64 ", %s left", site->name,
                 reaping->reaped, counted(left, "tombstone").text);
    return true;
}

bool probe_await_reaping(struct stage *stage, struct site *site, struct error *error)
{
    return stage_await(stage, try_reaping, &(struct reaping){.site = site}, error);
}
