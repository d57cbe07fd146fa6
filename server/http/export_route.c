/* One page of a scan over the live records of a namespace.
 *
 * A record's size is not known until it is read, and the store's cursor cannot stop within a step.
 * So a page is made of steps that are small enough to hold at the largest record size, and ends
 * after the step that fills it. */
#include "base/memory.h"
#include "server/http/routes.h"
#include "server/record_json.h"

#include <inttypes.h>
#include <stdlib.h>

#define STEP_RECORDS_MAX 64
#define STEP_SIZE_MAX (32 * MIB)
#define PAGE_STEPS_MAX 256
#define PAGE_RECORDS 512
#define PAGE_SIZE (256 * KIB)

/* A step whose records keep moving under its fetches is in the end read on the loop. */
#define STEP_FETCHES_MAX 3

struct page {
    const char *set; /* NULL: all */
    uint64_t cursor; /* of the next step */
    bool is_last;
    size_t steps;
    size_t fetches; /* for the next step */
    size_t size;
    json_t *records;
    json_t *unreadable;
    struct store_access access; /* of the finished steps */
};

struct step {
    struct digest digests[STEP_RECORDS_MAX];
    size_t count;
    uint64_t next_cursor;
    struct store_access access;
};

static void free_page(void *context)
{
    struct page *page = context;

    json_decref(page->records);
    json_decref(page->unreadable);
    free(page);
}

static void scan_step(struct store *store, const struct page *page, struct step *step)
{
    uint64_t affordable = STEP_SIZE_MAX / store_config(store)->max_record_size;
    struct slice set = slice_of_text(page->set == NULL ? "" : page->set);

    step->access.may_block = page->fetches >= STEP_FETCHES_MAX;
    step->access.commit = page->access.commit;
    step->count = MIN(MAX(affordable, 1), STEP_RECORDS_MAX);
    step->next_cursor = store_scan(store, page->cursor, page->set == NULL ? NULL : &set,
                                   &step->access, step->digests, &step->count);
}

static bool step_is_cold(struct store *store, struct step *step)
{
    struct record record;

    for (size_t i = 0; i < step->count; i++) {
        if (store_get(store, &step->digests[i], &step->access, &record) == STORE_COLD) {
            return true;
        }
    }
    return false;
}

static void add_step(struct store *store, struct step *step, struct page *page)
{
    /* All of them were in memory a moment ago, but reading one may push out another. */
    step->access.may_block = true;

    for (size_t i = 0; i < step->count; i++) {
        struct record record;
        enum store_result result = store_get(store, &step->digests[i], &step->access, &record);

        if (result == STORE_OK) {
            json_array_append_new(page->records, record_to_json(&record));
            page->size += record.key.size + record.body.size;
        } else if (result == STORE_FAILED) {
            json_array_append_new(page->unreadable, json_text(step->access.error.message));
        }
    }

    page->access.commit = step->access.commit;
    page->cursor = step->next_cursor;
    page->is_last = step->next_cursor == 0;
    page->steps++;
    page->fetches = 0;
}

static bool page_is_done(const struct page *page)
{
    return page->is_last || page->steps >= PAGE_STEPS_MAX || page->size >= PAGE_SIZE ||
           json_array_size(page->records) + json_array_size(page->unreadable) >= PAGE_RECORDS;
}

/* A cursor may need all 64 bits, so it is a string. It means nothing to the node's next start. */
static json_t *page_to_json(const struct http_request *request, const struct page *page)
{
    json_t *cursor = page->is_last ? json_null() : json_sprintf("%" PRIu64, page->cursor);

    return json_pack("{s:O, s:O, s:o, s:o}", "records", page->records, "unreadable",
                     page->unreadable, "cursor", cursor, "node_started_at",
                     json_time(node_started_at(request->node)));
}

static void fill_page(struct http_request *request)
{
    struct page *page = request->state;

    while (!page_is_done(page)) {
        struct step step;
        scan_step(request->store, page, &step);

        if (!step_is_cold(request->store, &step)) {
            add_step(request->store, &step, page);
        } else if (store_may_reply(request->store, page->access.commit)) {
            page->fetches++;
            http_fetch(request, step.digests, step.count, fill_page);
            return;
        } else {
            /* The page shows a write that is not durable, and must await it in this turn. */
            break;
        }
    }

    http_reply_when_durable(request, &page->access, page_to_json(request, page));
}

void route_export(struct http_request *request)
{
    struct page *page = memory_new(1, sizeof *page);
    page->set = http_query(request, "set");
    page->records = json_array();
    page->unreadable = json_array();
    request->state = page;
    request->free_state = free_page;

    struct error error;
    if (!http_query_count(request, "cursor", &page->cursor, &error)) {
        http_reply_error(request, &error);
        return;
    }
    if (page->set != NULL && strchr(page->set, ':') != NULL) {
        error_set(&error, ERROR_INVALID,
                  "the name of a set has no ':'; the key user:42 is in the set user");
        http_reply_error(request, &error);
        return;
    }

    fill_page(request);
}
