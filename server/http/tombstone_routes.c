#include "server/http/routes.h"

#include "server/hold_json.h"
#include "server/http/relay.h"
#include "server/record_json.h"

static json_t *tombstone_to_json(const struct http_request *request,
                                 const struct tombstone_report *report)
{
    const struct record *record = &report->record;
    const char *site = shipper_site_name(node_shipper(request->node), request->namespace_index,
                                         record->version.origin);
    json_t *object = json_object();
    json_object_set_new(object, "key", bytes_to_json(request->key.text));
    json_object_set_new(object, "cause", json_string(record_kind_name(record->kind)));
    json_object_set_new(object, "generation", json_count(record->generation));
    json_object_set_new(object, "last_update_time", json_time(record->version.stamp));
    json_object_set_new(object, "site", json_text(site));
    json_object_set_new(object, "applied_time", json_time(report->applied));
    json_object_set_new(object, "held_by", holds_to_json(report));
    return object;
}

static void reply_with_tombstone(void *context, const struct tombstone_report *report)
{
    struct http_request *request = context;
    if (http_reply_if_stopping(request) ||
        !relay_keeps(request, partitions_only(digest_partition(&request->key.digest)), TO_READ)) {
        return;
    }
    json_t *value = report == NULL ? NULL : tombstone_to_json(request, report);

    /* This also finds the commit that the answer depends on. */
    struct store_access access = {0};
    struct record record;
    bool is_live = store_stat(request->store, &request->key.digest, &access, &record) == STORE_OK;

    if (value == NULL) {
        error_set(&access.error, ERROR_NOT_FOUND, "the key \"%s\" has no tombstone: %s",
                  slice_printable(request->key.text).text,
                  is_live ? "its record is live" : "it was never written here, or is forgotten");
    }
    http_reply_when_durable(request, &access, value);
}

void route_tombstone(struct http_request *request)
{
    store_explain(request->store, &request->key.digest, reply_with_tombstone, request);
}

static void reply_with_raid(void *context, const struct raid_report *report,
                            const struct error *error)
{
    if (error != NULL) {
        http_reply_error(context, error);
        return;
    }

    json_t *held = json_object();
    for (enum hold_reason reason = 0; reason < HOLD_REASON_COUNT; reason++) {
        json_object_set_new(held, hold_reason_name(reason), json_count(report->held[reason]));
    }
    http_reply_json(context,
                    json_pack("{s:o, s:o, s:o}", "reaped", json_count(report->reaped), "held", held,
                              "segments_erased", json_count(report->segments_erased)));
}

void route_raid(struct http_request *request)
{
    struct error error;
    bool erase = false;

    if (http_query_flag(request, "erase", &erase, &error)) {
        store_raid(request->store, erase, reply_with_raid, request);
    } else {
        http_reply_error(request, &error);
    }
}
