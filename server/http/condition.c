#include "server/http/condition.h"

#include <inttypes.h>
#include <stdio.h>

#define SEPARATORS ", \t"
#define WEAK_MARK "W/"

/* "GENERATION-STAMP-ORIGIN", without quotes. Use it in place. */
struct etag {
    char text[sizeof "4294967295-ffffffffffffffff-ffffffffffffffff"];
};

static struct etag etag_of(const struct record *record)
{
    struct etag tag;
    snprintf(tag.text, sizeof tag.text, "%" PRIu32 "-%" PRIx64 "-%" PRIx64, record->generation,
             record->version.stamp, record->version.origin);
    return tag;
}

json_t *with_etag(json_t *object, const struct record *record)
{
    json_object_set_new(object, "etag", json_string(etag_of(record).text));
    return object;
}

void http_add_etag(struct http_request *request, const struct record *record)
{
    char quoted[sizeof(struct etag) + 2];
    snprintf(quoted, sizeof quoted, "\"%s\"", etag_of(record).text);
    http_add_header(request, "ETag", quoted);
}

static bool read_header(const struct http_request *request, const char *name, const char **value,
                        struct error *error)
{
    *value = http_header(request, name);
    return *value == NULL || **value != '\0' ||
           error_set(error, ERROR_INVALID, "%s is empty; give it a record's ETag, or *", name);
}

bool condition_from_headers(const struct http_request *request, struct condition *condition,
                            struct error *error)
{
    return read_header(request, "If-Match", &condition->if_match, error) &&
           read_header(request, "If-None-Match", &condition->if_none_match, error);
}

/* The quotes may be missing: a shell takes them away. */
static bool names(struct slice item, const struct etag *tag)
{
    if (item.size >= 2 && item.data[0] == '"' && item.data[item.size - 1] == '"') {
        item = slice_of(item.data + 1, item.size - 2);
    }
    return slice_equal(item, slice_of_text("*")) || slice_equal(item, slice_of_text(tag->text)) ||
           slice_equal(item, slice_of(tag->text, strcspn(tag->text, "-")));
}

static bool lists(const char *list, const struct record *record, bool takes_weak)
{
    if (record == NULL) {
        return false;
    }

    struct etag tag = etag_of(record);
    for (const char *item = list; *item != '\0';) {
        item += strspn(item, SEPARATORS);
        if (takes_weak && strncmp(item, WEAK_MARK, strlen(WEAK_MARK)) == 0) {
            item += strlen(WEAK_MARK);
        }

        size_t size = strcspn(item, SEPARATORS);
        if (names(slice_of(item, size), &tag)) {
            return true;
        }
        item += size;
    }
    return false;
}

enum verdict condition_judge(const struct condition *condition, const struct record *record)
{
    if (condition->if_match != NULL && !lists(condition->if_match, record, false)) {
        return VERDICT_NO_MATCH;
    }
    if (condition->if_none_match != NULL && lists(condition->if_none_match, record, true)) {
        return VERDICT_MATCH;
    }
    return VERDICT_MET;
}

void condition_explain(struct slice key, const struct record *record, struct error *error)
{
    if (record == NULL) {
        error_set(error, ERROR_INVALID, "the condition is not met: there is no record \"%s\"",
                  slice_printable(key).text);
    } else {
        error_set(error, ERROR_INVALID,
                  "the condition is not met: the record \"%s\" exists, with the ETag \"%s\"",
                  slice_printable(key).text, etag_of(record).text);
    }
}
