#include "cli/holds.h"

#include "base/format.h"
#include "base/memory.h"
#include "cli/fields.h"
#include "store/maintenance.h"

#include <inttypes.h>

#define SEGMENTS_SHOWN 4

static void describe_not_shipped(const json_t *hold, struct buffer *text)
{
    buffer_printf(text, "%s has not acknowledged it (last-ship-time %s)",
                  field_text(hold, "destination"),
                  format_time(field_count(hold, "last_ship_time")).text);
}

static void describe_awaiting_writer(const json_t *hold, struct buffer *text)
{
    const char *site = field_text(hold, "site");

    buffer_printf(text, "%s may still send an older write (heard up to %s)",
                  site[0] == '\0' ? "another site" : site,
                  format_time(field_count(hold, "heard_until")).text);
}

static void describe_too_young(const json_t *hold, struct buffer *text)
{
    buffer_printf(text, "it is old enough at %s",
                  format_time(field_count(hold, "eligible_at")).text);
}

static void describe_older_copy(const json_t *hold, struct buffer *text)
{
    const json_t *segments = json_object_get(hold, "segments");
    size_t count = json_array_size(segments);

    buffer_printf(text, "an older copy of the record is on the disk");
    for (size_t i = 0; i < MIN(count, SEGMENTS_SHOWN); i++) {
        buffer_printf(text, ", %s%s", i == 0 ? "in " : "", text_of(json_array_get(segments, i)));
    }
    if (count > SEGMENTS_SHOWN) {
        buffer_printf(text, " and %zu more", count - SEGMENTS_SHOWN);
    }
}

static void describe_migrating(const json_t *hold, struct buffer *text)
{
    (void)hold;
    buffer_printf(text, "a reconcile is coming in, or partitions are moving");
}

static const struct {
    void (*describe)(const json_t *hold, struct buffer *text);
    const char *remedy;
    const char *culprit; /* the field whose text ends the remedy, or NULL */
} reasons[HOLD_REASON_COUNT] = {
    [HOLD_NOT_SHIPPED] =
        {describe_not_shipped,
         "If this lasts, repair that link. If the site is gone for good: tombship retire",
         "destination"},
    [HOLD_AWAITING_WRITER] =
        {describe_awaiting_writer,
         "If this lasts, repair the link from that site. If it is gone for good: tombship retire",
         "site"},
    [HOLD_TOO_YOUNG] = {describe_too_young, .remedy = "Wait, or lower tomb-raider-eligible-age"},
    [HOLD_OLDER_COPY] = {describe_older_copy,
                         .remedy =
                             "Wait for defrag or erase-within, or run: tombship raid --erase"},
    [HOLD_MIGRATING] = {describe_migrating, .remedy = "Wait for that to end"},
};

/* HOLD_REASON_COUNT for a reason that only a newer node knows. */
static enum hold_reason reason_of(const json_t *hold)
{
    enum hold_reason reason = HOLD_NOT_SHIPPED;

    while (reason < HOLD_REASON_COUNT &&
           strcmp(hold_reason_name(reason), field_text(hold, "reason")) != 0) {
        reason++;
    }
    return reason;
}

char *hold_describe(const json_t *hold)
{
    enum hold_reason reason = reason_of(hold);
    struct buffer text = {0};

    buffer_printf(&text, "%s", field_text(hold, "reason"));
    if (reason < HOLD_REASON_COUNT) {
        buffer_printf(&text, ": ");
        reasons[reason].describe(hold, &text);
    }
    return (char *)text.data;
}

char *hold_remedy(const json_t *hold)
{
    enum hold_reason reason = reason_of(hold);
    if (reason == HOLD_REASON_COUNT) {
        return memory_copy_text("See the manual of that node");
    }

    struct buffer text = {0};
    buffer_printf(&text, "%s", reasons[reason].remedy);
    if (reasons[reason].culprit != NULL) {
        const char *name = field_text(hold, reasons[reason].culprit);
        buffer_printf(&text, " %s", name[0] == '\0' ? "SITE" : name);
    }
    return (char *)text.data;
}

char *holds_describe_counts(const json_t *counts)
{
    struct buffer text = {0};

    for (enum hold_reason reason = HOLD_NOT_SHIPPED; reason < HOLD_REASON_COUNT; reason++) {
        uint64_t count = field_count(counts, hold_reason_name(reason));
        if (count > 0) {
            buffer_printf(&text, "%s%" PRIu64 " %s", text.size == 0 ? "" : ", ", count,
                          hold_reason_name(reason));
        }
    }
    return text.size == 0 ? memory_copy_text("none") : (char *)text.data;
}
