#include "server/http/routes.h"

#include "base/memory.h"
#include "server/http/moment.h"
#include "server/http/site_truncation.h"
#include "server/record_json.h"
#include "store/maintenance.h"

#include <stdlib.h>

/* A page of the quarantine ends at the first of these. */
#define PAGE_RECORDS 1000
#define PAGE_SIZE (4 * MIB)

/* ---- Truncation ---- */

struct truncation {
    bool has_set;
    struct buffer set;
    uint64_t before; /* 0: now */
};

static bool read_before(const json_t *value, uint64_t *before, struct error *error)
{
    struct buffer text = {0};
    if (json_is_string(value)) {
        buffer_put(&text, json_string_value(value), json_string_length(value));
    } else {
        json_print(value, &text);
    }
    buffer_put_u8(&text, 0);

    bool is_valid = moment_parse((const char *)text.data, before, error);
    buffer_free(&text);
    return is_valid;
}

/* A null is refused: from a client that lost a variable, it would remove everything. */
static bool read_truncation_body(struct http_request *request, struct truncation *truncation,
                                 struct error *error)
{
    static const char *const fields[] = {"set", "before", NULL};
    json_t *body = http_body_object(request, fields, error);
    if (body == NULL) {
        return false;
    }

    const json_t *set = json_object_get(body, "set");
    const json_t *before = json_object_get(body, "before");
    if ((set != NULL && truncation->has_set) || (before != NULL && truncation->before != 0)) {
        return error_set(error, ERROR_INVALID, "the query and the body give the same option");
    }

    if (set != NULL && !bytes_from_json(set, &truncation->set, error)) {
        return error_wrap(error, "set");
    }
    truncation->has_set |= set != NULL;
    return before == NULL || read_before(before, &truncation->before, error) ||
           error_wrap(error, "before");
}

static bool read_truncation(struct http_request *request, struct truncation *truncation,
                            struct error *error)
{
    const char *set = http_query(request, "set");
    const char *before = http_query(request, "before");
    if (set != NULL && set[0] == '\0') {
        return error_set(error, ERROR_INVALID,
                         "set is empty; for the keys without a ':', send the body {\"set\": \"\"}");
    }
    if (set != NULL) {
        truncation->has_set = true;
        buffer_put_slice(&truncation->set, slice_of_text(set));
    }
    if (before != NULL && !moment_parse(before, &truncation->before, error)) {
        return error_wrap(error, "before");
    }
    if (request->body.size > 0 && !read_truncation_body(request, truncation, error)) {
        return false;
    }

    struct slice name = buffer_slice(&truncation->set);
    if (name.size > SET_NAME_SIZE_MAX || (name.size > 0 && memchr(name.data, ':', name.size))) {
        return error_set(error, ERROR_INVALID,
                         "\"%s\" is no set; give the text before the first ':' of its keys, of at "
                         "most %d bytes",
                         slice_printable(name).text, SET_NAME_SIZE_MAX);
    }
    return true;
}

void route_truncate(struct http_request *request)
{
    if (!site_truncation_is_due(request)) {
        return;
    }

    struct truncation truncation = {0};
    struct store_access access = {0};
    struct store *store = request->store;
    json_t *value = NULL;

    bool is_valid = read_truncation(request, &truncation, &access.error);
    struct slice name = buffer_slice(&truncation.set);
    const struct slice *set = truncation.has_set ? &name : NULL;

    if (is_valid && site_truncation_apply(request, set, &truncation.before, &access)) {
        uint64_t before = truncation.before != 0 ? truncation.before : store_last_stamp(store);
        value =
            json_pack("{s:s, s:o, s:o}", "namespace", store_config(store)->name, "set",
                      set == NULL ? json_null() : bytes_to_json(name), "before", json_time(before));
    }
    http_reply_when_durable(request, &access, value);
    buffer_free(&truncation.set);
}

/* ---- The quarantine ---- */

struct page {
    uint64_t start;
    uint64_t seen;
    size_t size;
    json_t *records;
    bool is_read;
    struct error error;
};

static void free_page(void *context)
{
    struct page *page = context;
    json_decref(page->records);
    free(page);
}

static void add_to_page(void *context, const struct record *record, const char *by_site,
                        uint64_t subtracted_at)
{
    struct page *page = context;
    page->seen++;
    if (page->seen <= page->start || json_array_size(page->records) >= PAGE_RECORDS ||
        page->size >= PAGE_SIZE) {
        return;
    }

    json_t *object = record_to_json(record);
    json_object_set_new(object, "subtracted_by", json_text(by_site));
    json_object_set_new(object, "subtracted_at", json_time(subtracted_at));
    json_array_append_new(page->records, object);
    page->size += record->key.size + record->body.size;
}

static void read_page(struct http_request *request)
{
    struct page *page = request->state;
    struct path folder = node_folder(request->node, request->namespace_index);
    page->is_read = store_read_quarantine(node_disk(request->node, request->namespace_index),
                                          folder.text, add_to_page, page, &page->error);
}

static void reply_with_page(struct http_request *request)
{
    struct page *page = request->state;
    if (!page->is_read) {
        http_reply_error(request, &page->error);
        return;
    }

    uint64_t next = page->start + json_array_size(page->records);
    http_reply_json(request, json_pack("{s:O, s:o}", "records", page->records, "cursor",
                                       next < page->seen ? json_count(next) : json_null()));
}

void route_quarantine(struct http_request *request)
{
    if (!http_take_turn(request, route_quarantine)) {
        return;
    }

    struct page *page = memory_new(1, sizeof *page);
    page->records = json_array();
    request->state = page;
    request->free_state = free_page;

    const char *cursor = http_query(request, "cursor");
    if (cursor != NULL && !moment_parse_count(cursor, &page->start)) {
        error_set(&page->error, ERROR_INVALID,
                  "cursor should be the number that the last page gave");
        http_reply_error(request, &page->error);
        return;
    }
    http_run_job(request, read_page, reply_with_page);
}

/* ---- The clock ---- */

void route_trust_clock(struct http_request *request)
{
    for (size_t i = 0; i < node_config(request->node)->namespace_count; i++) {
        store_trust_clock(node_store(request->node, i));
    }

    struct env *env = node_env(request->node);
    http_reply_json(request, json_pack("{s:o}", "trusted_time", json_time(env->wall_ns(env))));
}

/* ---- The configuration ---- */

static json_t *names_to_json(const struct name_list *names)
{
    json_t *list = json_array();
    for (size_t i = 0; i < names->count; i++) {
        json_array_append_new(list, json_text(names->names[i]));
    }
    return list;
}

static void reply_with_changes(void *context, const struct changes *changes,
                               const struct error *error)
{
    if (error != NULL) {
        http_reply_error(context, error);
        return;
    }
    http_reply_json(context, json_pack("{s:o, s:o}", "applied", names_to_json(&changes->applied),
                                       "need_restart", names_to_json(&changes->need_restart)));
}

void route_reload(struct http_request *request)
{
    node_reload(request->node, reply_with_changes, request);
}
