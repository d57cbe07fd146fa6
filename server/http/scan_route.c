/* One page of a scan over the live records of a namespace or a set. */
#include "server/http/cursor.h"
#include "server/http/gathering.h"
#include "server/http/routes.h"

#include <stdlib.h>

#define PAGE_RECORDS_DEFAULT 100
#define PAGE_SIZE (4 * MIB)
#define PAGE_MISSES_MAX 256 /* steps of the store's scan that find nothing */

struct page {
    struct gathering gathering;
    struct cursor cursor;
    uint64_t places[BATCH_COUNT_MAX + 1]; /* where to go on after so many of the digests; 0: done */
};

static void free_page(void *context)
{
    struct page *page = context;
    gathering_free(&page->gathering);
    free(page);
}

/* ---- The reply ---- */

static void render_findings(const struct gathering *gathering, enum store_result wanted,
                            struct buffer *into)
{
    const char *separator = "";

    for (size_t i = 0; i < gathering->findings.count; i++) {
        const struct finding *finding = &gathering->findings.items[i];
        if (finding->result != wanted) {
            continue;
        }

        buffer_printf(into, "%s", separator);
        separator = ",";
        if (wanted == STORE_OK) {
            gathering_print(gathering, i, into);
        } else {
            json_auto_t *message = json_text(finding->error->message);
            json_print(message, into);
        }
    }
}

static void render_page(void *state, struct buffer *into)
{
    const struct page *page = state;
    uint64_t place = page->places[page->gathering.findings.count];

    buffer_printf(into, "{\"records\":[");
    render_findings(&page->gathering, STORE_OK, into);
    buffer_printf(into, "],\"unreadable\":[");
    render_findings(&page->gathering, STORE_FAILED, into);

    buffer_printf(into, "],\"cursor\":");
    cursor_print(&page->cursor, place, into);
    buffer_printf(into, "}");
}

static void fill_page(struct http_request *request)
{
    struct page *page = request->state;
    if (gathering_run(&page->gathering, request, fill_page)) {
        http_reply_rendered(request, &page->gathering.access, http_has_turn(request), render_page);
    }
}

/* One record a step, so that a page can end after any of them. */
static void find_records(struct store *store, const char *set_name, uint64_t limit,
                         struct page *page)
{
    struct gathering *gathering = &page->gathering;
    struct slice set = slice_of_text(set_name == NULL ? "" : set_name);
    uint64_t place = page->places[0];
    size_t misses = 0;

    do {
        struct digest digest;
        size_t count = 1;
        place = store_scan(store, place, set_name == NULL ? NULL : &set, &gathering->access,
                           &digest, &count);
        if (count == 1) {
            LIST_PUSH(gathering->digests, digest);
        }
        misses += 1 - count;
        page->places[gathering->digests.count] = place;
    } while (place != 0 && gathering->digests.count < limit && misses < PAGE_MISSES_MAX);
}

/* ---- The query ---- */

static bool read_options(const struct http_request *request, struct page *page, uint64_t *limit,
                         struct error *error)
{
    const char *set = http_query(request, "set");
    if (set != NULL && strchr(set, ':') != NULL) {
        return error_set(error, ERROR_INVALID,
                         "the name of a set has no ':'; the key user:42 is in the set user");
    }

    bool has_bins = true;
    if (!cursor_parse(&page->cursor, http_query(request, "cursor"), error) ||
        !http_query_flag(request, "bins", &has_bins, error) ||
        !http_query_count(request, "limit", limit, error)) {
        return false;
    }
    page->gathering.skips_bodies = !has_bins;
    return (*limit >= 1 && *limit <= BATCH_COUNT_MAX) ||
           error_set(error, ERROR_INVALID, "limit must be from 1 to %d", BATCH_COUNT_MAX);
}

void route_scan(struct http_request *request)
{
    struct page *page = memory_new(1, sizeof *page);
    page->gathering.size_max = PAGE_SIZE;
    request->state = page;
    request->free_state = free_page;

    struct error error;
    uint64_t limit = PAGE_RECORDS_DEFAULT;
    if (!read_options(request, page, &limit, &error)) {
        http_reply_error(request, &error);
        return;
    }
    if (!cursor_settle(&page->cursor, request)) {
        return;
    }

    page->places[0] = page->cursor.place;
    find_records(request->store, http_query(request, "set"), limit, page);
    fill_page(request);
}
