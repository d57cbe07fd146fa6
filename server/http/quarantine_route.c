/* One page of the records that a reconcile has removed from a namespace. */
#include "server/http/routes.h"

#include "base/memory.h"
#include "server/http/moment.h"
#include "server/record_json.h"
#include "store/maintenance.h"

#include <stdlib.h>

/* A page ends at the first of these. */
#define PAGE_RECORDS 1000
#define PAGE_SIZE (4 * MIB)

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
