/* Writes a batch of records, one a line, in their order and up to the first that is refused. */
#include "server/http/import_route.h"

#include "base/memory.h"
#include "server/http/routes.h"
#include "server/http/spread.h"
#include "server/record_json.h"
#include "server/records.h"

#include <ctype.h>
#include <stdlib.h>

/* March 1973 in milliseconds, and the year 5138 in seconds. A deadline below it was meant as
 * seconds, and taking it at its word would drop the record as expired. */
#define EXPIRY_PLAUSIBLE_MS 1e11

struct entry {
    size_t line;
    struct slice text; /* of the line, in the request */
    struct buffer key;
    struct buffer body;
    enum record_kind kind;
    uint64_t expiry;
};

struct batch {
    LIST(struct entry) entries;
    size_t values_max;   /* of one line */
    size_t refused_line; /* 0: none */
    struct error refusal;
};

static void free_entry(struct entry *entry)
{
    buffer_free(&entry->key);
    buffer_free(&entry->body);
}

static void free_batch(void *context)
{
    struct batch *batch = context;

    for (size_t i = 0; i < batch->entries.count; i++) {
        free_entry(&batch->entries.items[i]);
    }
    free(batch->entries.items);
    free(batch);
}

static bool parse_expiry(const json_t *value, struct entry *entry, struct error *error)
{
    if (value == NULL || json_is_null(value)) {
        entry->expiry = value == NULL ? EXPIRY_DEFAULT : EXPIRY_NEVER;
        return true;
    }

    /* Tools for tables turn a column of integers and nulls into reals. */
    double deadline_ms = json_number_value(value);
    if (deadline_ms < EXPIRY_PLAUSIBLE_MS ||
        (json_is_real(value) && deadline_ms >= (double)EXPIRY_MAX)) {
        return error_set(error, ERROR_INVALID,
                         "\"expires_at\" must be null, or a number of milliseconds of Unix time");
    }

    entry->expiry =
        json_is_real(value) ? (uint64_t)deadline_ms : (uint64_t)json_integer_value(value);
    return true;
}

static bool parse_bins(const json_t *kind, json_t *bins, struct entry *entry, struct error *error)
{
    bool as_string = json_is_text(kind, "string");
    if (kind != NULL && !as_string && !json_is_text(kind, "bins")) {
        return error_set(error, ERROR_INVALID, "\"kind\" must be \"string\" or \"bins\"");
    }
    if (json_object_size(bins) == 0) {
        return error_set(error, ERROR_INVALID, "\"bins\" must be an object with one bin or more");
    }

    struct record record = {0};
    if (!record_bins_from_json(bins, as_string, &entry->body, &record, error)) {
        return false;
    }
    entry->kind = record.kind;
    return true;
}

static bool parse_entry(struct slice line, size_t values_max, struct entry *entry,
                        struct error *error)
{
    /* The last five tell of the record's past, in an export or the quarantine, and are not used. */
    static const char *const fields[] = {
        "key",  "kind",          "bins",          "expires_at", "generation", "last_update_time",
        "etag", "subtracted_by", "subtracted_at", NULL,
    };

    json_t *object = json_parse_within(line, values_max, error);
    if (object == NULL) {
        return error_wrap(error, "each line must be one whole JSON object");
    }

    bool parsed =
        json_check_fields(object, fields, error) &&
        key_from_json(json_object_get(object, "key"), &entry->key, error) &&
        parse_expiry(json_object_get(object, "expires_at"), entry, error) &&
        parse_bins(json_object_get(object, "kind"), json_object_get(object, "bins"), entry, error);
    json_decref(object);
    return parsed;
}

static struct slice take_line(struct reader *text)
{
    const uint8_t *end = memchr(text->rest.data, '\n', text->rest.size);

    return reader_take(text, end == NULL ? text->rest.size : (size_t)(end - text->rest.data) + 1);
}

static bool is_blank(struct slice line)
{
    for (size_t i = 0; i < line.size; i++) {
        if (!isspace(line.data[i])) {
            return false;
        }
    }
    return true;
}

static bool add_line(struct batch *batch, struct slice line, size_t number)
{
    if (number > IMPORT_LINES_MAX) {
        return error_set(&batch->refusal, ERROR_TOO_LARGE,
                         "a request may hold %d lines; send the rest in another", IMPORT_LINES_MAX);
    }
    if (is_blank(line)) {
        return true;
    }

    struct entry entry = {.line = number, .text = line};
    if (!parse_entry(line, batch->values_max, &entry, &batch->refusal)) {
        free_entry(&entry);
        return false;
    }
    LIST_PUSH(batch->entries, entry);
    return true;
}

static void parse_batch(struct http_request *request)
{
    struct batch *batch = request->state;
    struct reader text = reader_of(request->body);

    for (size_t number = 1; text.rest.size > 0; number++) {
        if (!add_line(batch, take_line(&text), number)) {
            batch->refused_line = number;
            return;
        }
    }
}

static json_t *refusal_to_json(const struct batch *batch)
{
    if (batch->refused_line == 0) {
        return json_null();
    }
    return json_pack("{s:o, s:s, s:o}", "line", json_count(batch->refused_line), "code",
                     error_code_name(batch->refusal.code), "message",
                     json_text(batch->refusal.message));
}

/* Takes over `refusal`. */
static json_t *outcome_to_json(uint64_t imported, uint64_t expired, json_t *refusal)
{
    return json_pack("{s:o, s:o, s:o}", "imported", json_count(imported), "expired",
                     json_count(expired), "refused", refusal);
}

static bool has_expired(const struct entry *entry, uint64_t now_ms)
{
    return entry->expiry != EXPIRY_NEVER && entry->expiry <= now_ms;
}

static void write_batch(struct http_request *request)
{
    struct batch *batch = request->state;
    struct store_access access = {0};
    uint64_t now_ms = store_now_ms(request->store);
    uint64_t imported = 0;
    uint64_t expired = 0;

    for (size_t i = 0; i < batch->entries.count; i++) {
        const struct entry *entry = &batch->entries.items[i];
        if (has_expired(entry, now_ms)) {
            expired++;
            continue;
        }

        struct store_key key = store_key_of(buffer_slice(&entry->key));
        struct record record = {.kind = entry->kind, .body = buffer_slice(&entry->body)};
        if (records_put(request->store, &key, entry->expiry, &access, &record) != STORE_OK) {
            batch->refused_line = entry->line;
            batch->refusal = access.error;
            break;
        }
        imported++;
    }

    http_reply_when_durable(request, &access,
                            outcome_to_json(imported, expired, refusal_to_json(batch)));
}

/* ---- In a cluster ---- */

static struct partitions partitions_of(const struct batch *batch)
{
    struct partitions partitions = {0};
    for (size_t i = 0; i < batch->entries.count; i++) {
        partitions_add(&partitions, key_partition(buffer_slice(&batch->entries.items[i].key)));
    }
    return partitions;
}

/* No master may write past a line that another refuses, as far as that can be foreseen. */
static void stop_before_oversized(struct store *store, struct batch *batch)
{
    for (size_t i = 0; i < batch->entries.count; i++) {
        const struct entry *entry = &batch->entries.items[i];
        struct store_key key = {.text = buffer_slice(&entry->key)};
        struct record record = {.kind = entry->kind, .body = buffer_slice(&entry->body)};
        struct error error;

        if (!has_expired(entry, store_now_ms(store)) &&
            !store_would_put(store, &key, &record, &error) && error.code == ERROR_TOO_LARGE) {
            batch->refused_line = entry->line;
            batch->refusal = error;
            while (batch->entries.count > i) {
                free_entry(&batch->entries.items[--batch->entries.count]);
            }
        }
    }
}

/* The lines of other masters stay as blank ones, so that each keeps its number. */
static void put_lines(const void *state, struct partitions scope, struct buffer *into)
{
    const struct batch *batch = state;
    size_t next_line = 1;

    for (size_t i = 0; i < batch->entries.count; i++) {
        const struct entry *entry = &batch->entries.items[i];
        if (!partitions_have(&scope, key_partition(buffer_slice(&entry->key)))) {
            continue;
        }
        for (; next_line < entry->line; next_line++) {
            buffer_put_u8(into, '\n');
        }
        buffer_put_slice(into, entry->text);
        next_line++;
    }
}

static json_int_t number_in(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

static void add_up_imports(struct http_request *request)
{
    const struct spread *spread = request->state;
    json_t *first_refusal = refusal_to_json(spread->state);
    uint64_t imported = 0;
    uint64_t expired = 0;

    for (size_t i = 0; i < spread->parts.count; i++) {
        json_auto_t *answer = errand_parse_reply(&spread->parts.items[i]->errand);
        json_t *refusal = json_object_get(answer, "refused");
        imported += (uint64_t)number_in(answer, "imported");
        expired += (uint64_t)number_in(answer, "expired");
        if (json_is_object(refusal) &&
            (json_is_null(first_refusal) ||
             number_in(refusal, "line") < number_in(first_refusal, "line"))) {
            json_decref(first_refusal);
            first_refusal = json_incref(refusal);
        }
    }
    http_reply_json(request, outcome_to_json(imported, expired, first_refusal));
}

static void spread_batch(struct http_request *request)
{
    struct batch *batch = request->state;
    stop_before_oversized(request->store, batch);

    struct spread *spread = spread_open(request);
    spread->done = add_up_imports;
    spread->purpose = TO_WRITE;
    spread->put_body = put_lines;
    buffer_printf(&spread->aftermath,
                  "some of the lines may be written, and all can be sent again");
    spread_to_masters(request, partitions_of(batch));
}

/* ---- The route ---- */

static void place_batch(struct http_request *request)
{
    bool is_relayed = relay_mandate(request)->is_relayed;
    if (node_cluster(request->node) != NULL && !is_relayed) {
        spread_batch(request);
    } else if (!is_relayed || relay_keeps(request, partitions_of(request->state), TO_WRITE)) {
        write_batch(request);
    }
}

void route_import(struct http_request *request)
{
    struct batch *batch = memory_new(1, sizeof *batch);
    batch->values_max = request->json_values_max;
    request->state = batch;
    request->free_state = free_batch;
    http_parse(request, parse_batch, place_batch);
}
