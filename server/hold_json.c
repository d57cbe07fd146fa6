#include "server/hold_json.h"

/* What the name and the time of a hold are called, for the reasons that have them. */
static const struct {
    const char *name;
    const char *time;
} hold_fields[HOLD_REASON_COUNT] = {
    [HOLD_NOT_SHIPPED] = {"destination", "last_ship_time"},
    [HOLD_AWAITING_WRITER] = {"site", "heard_until"},
    [HOLD_TOO_YOUNG] = {NULL, "eligible_at"},
};

static json_t *hold_to_json(const struct hold *hold, const struct tombstone_report *report)
{
    json_t *object = json_pack("{s:s}", "reason", hold_reason_name(hold->reason));

    if (hold_fields[hold->reason].name != NULL) {
        json_object_set_new(object, hold_fields[hold->reason].name, json_text(hold->name));
    }
    if (hold_fields[hold->reason].time != NULL) {
        json_object_set_new(object, hold_fields[hold->reason].time, json_time(hold->time));
    }

    if (hold->reason == HOLD_OLDER_COPY) {
        json_t *segments = json_array();
        for (size_t i = 0; i < report->segment_count; i++) {
            json_array_append_new(segments, json_text(report->segments[i]));
        }
        json_object_set_new(object, "segments", segments);
    }
    return object;
}

json_t *holds_to_json(const struct tombstone_report *report)
{
    json_t *holds = json_array();
    for (size_t i = 0; i < report->hold_count; i++) {
        json_array_append_new(holds, hold_to_json(&report->holds[i], report));
    }
    return holds;
}
