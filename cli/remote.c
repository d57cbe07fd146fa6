#include "cli/remote.h"

#include "cli/terminal.h"
#include "config/config.h"

#include <stdarg.h>

static bool is_opening(const json_t *status)
{
    return strcmp(field_text(status, "state"), "opening") == 0;
}

static bool is_status(const json_t *status)
{
    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        if (!config_is_name(slice_of_text(field_text(namespace, "name")))) {
            return false;
        }
    }
    return remote_namespace(status) != NULL || is_opening(status);
}

static bool keep_only(json_t *status, const char *name, struct error *error)
{
    struct buffer others = {0};
    json_t *namespace = NULL;

    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        if (strcmp(field_text(namespace, "name"), name) == 0) {
            json_object_set_new(status, "namespaces", json_pack("[O]", namespace));
            buffer_free(&others);
            return true;
        }
        buffer_printf(&others, "%s%s", others.size == 0 ? "" : ", ", field_text(namespace, "name"));
    }

    error_set(error, ERROR_NOT_FOUND, "the node has no namespace '%s'; it has %.*s", name,
              (int)others.size, (const char *)others.data);
    buffer_free(&others);
    return false;
}

json_t *remote_early_status(struct client *client, const char *name, struct error *error)
{
    client_begin(client, "GET", "/v1/status");
    json_auto_t *status = client_send(client, error);
    if (status == NULL) {
        return NULL;
    }
    if (!is_status(status)) {
        error_set(error, ERROR_DAMAGED, "the answer is not a node's status; check --url");
        return NULL;
    }

    bool is_found = name == NULL || is_opening(status) || keep_only(status, name, error);
    return is_found ? json_incref(status) : NULL;
}

json_t *remote_status(struct client *client, const char *name, struct error *error)
{
    json_t *status = remote_early_status(client, name, error);
    if (status != NULL && is_opening(status)) {
        error_set(error, ERROR_BUSY, "%s", field_text(status, "waiting"));
        json_decref(status);
        return NULL;
    }
    return status;
}

const json_t *remote_namespace(const json_t *status)
{
    return json_array_get(json_object_get(status, "namespaces"), 0);
}

const char *remote_namespace_name(const json_t *status)
{
    return field_text(remote_namespace(status), "name");
}

const json_t *remote_stream(const json_t *namespace, const char *destination)
{
    const json_t *stream = NULL;
    FOR_EACH_IN_FIELD (stream, namespace, "destinations") {
        if (strcmp(field_text(stream, "name"), destination) == 0) {
            break;
        }
    }
    return stream;
}

void remote_note_alarms(const json_t *namespace)
{
    const json_t *alarm = NULL;
    FOR_EACH_IN_FIELD (alarm, namespace, "alarms") {
        terminal_note("ALARM in %s: %s", field_text(namespace, "name"), text_of(alarm));
    }
}

bool remote_order(const struct invocation *invocation, struct error *error, const char *format, ...)
{
    json_auto_t *reply = client_send(invocation->client, error);
    if (reply == NULL) {
        return false;
    }
    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(reply);
        return true;
    }

    char outcome[ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(outcome, sizeof outcome, format, arguments);
    va_end(arguments);
    terminal_say("%s", outcome);

    const json_t *member = NULL;
    FOR_EACH_IN_FIELD (member, reply, "pending") {
        terminal_note("The member %s has not taken the order, and will when it next reaches etcd.",
                      json_is_string(member) ? json_string_value(member) : "?");
    }
    return true;
}

bool remote_check_name(const char *what, const char *name, struct error *error)
{
    return config_is_name(slice_of_text(name)) ||
           error_set(error, ERROR_INVALID,
                     "'%s' cannot be the name of a %s; 'tombship status' shows the names", name,
                     what);
}
