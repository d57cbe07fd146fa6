#include "shipper/receiver/reception.h"

#include "shipper/sites/node_name.h"
#include "store/truncation.h"

#include <stdlib.h>

/* A sender may delete only what its filter lets it write. */
static bool is_within_filter(const struct reception *reception, const struct record *record,
                             const struct digest *digest)
{
    if (record->kind != RECORD_TRUNCATION) {
        struct key_group group = {key_set(record->key), digest_partition(digest)};
        return key_filter_passes(&reception->filter, group);
    }

    struct truncation truncation;
    if (!truncation_decode(&truncation, record->key)) {
        return false;
    }
    bool is_within = key_filter_contains(&reception->filter, &truncation.filter) &&
                     truncation.cutoff <= record->version.stamp;
    truncation_free(&truncation);
    return is_within;
}

static bool read_records(struct reception *reception, const Ship__Records *message)
{
    if (!columns_read(message, &reception->records)) {
        return false;
    }

    size_t count = reception->records.list.count;
    reception->digests = memory_resize(NULL, count, sizeof *reception->digests);
    for (size_t i = 0; i < count; i++) {
        const struct record *record = &reception->records.list.items[i];
        reception->digests[i] = record_digest(record);
        if (!record_is_valid(record) ||
            !is_within_filter(reception, record, &reception->digests[i])) {
            return false;
        }
        reception->newest_stamp = MAX(reception->newest_stamp, record->version.stamp);
    }
    return true;
}

static bool has_sound_head(const Ship__Request *request)
{
    bool has_payload = request->records != NULL || request->cut.len > 0 ||
                       request->comparison != NULL || request->own_acknowledged != 0 ||
                       request->own_through != 0;
    return config_is_name(slice_of_text(request->namespace_name)) &&
           node_name_is_valid(slice_of_text(request->from_site)) &&
           node_name_is_valid(slice_of_text(request->to_site)) &&
           origin_site(request->origin) == site_id(request->from_site) &&
           request->origin != floor_origin(origin_site(request->origin)) &&
           (request->ticket != 0 || !has_payload);
}

static bool read_parts(struct reception *reception, const Ship__Request *request)
{
    struct reader filter = reader_of(wire_slice(request->filter));
    key_filter_decode(&reception->filter, &filter);
    struct reader lazy = reader_of(wire_slice(request->lazy_partitions));
    reception->lazy = lazy.rest.size == 0 ? PARTITIONS_NONE : partitions_decode(&lazy);
    if (!has_sound_head(request) || !reader_finished(&filter) || !reader_finished(&lazy) ||
        (request->records != NULL && !read_records(reception, request->records)) ||
        (request->cut.len > 0 && !marks_decode(&reception->cut, wire_slice(request->cut))) ||
        !marks_have_room(&(struct marks){0}, &reception->filter, &reception->cut, 0)) {
        return false;
    }

    marks_restrict(&reception->cut, &reception->filter, request->ships_deletes);
    uint64_t own = MAX(request->own_acknowledged, request->own_through);
    reception->newest_stamp = MAX(reception->newest_stamp, MAX(own, marks_newest(&reception->cut)));
    return true;
}

void reception_decode(struct reception *reception, struct slice sealed, size_t size_max)
{
    struct buffer message = {0};
    if (!envelope_open(reception->codec, sealed, size_max, &message, &reception->problem)) {
        buffer_free(&message);
        return;
    }

    Ship__Request *request = wire_unpack(&ship__request__descriptor, buffer_slice(&message));
    buffer_free(&message);
    if (request != NULL && read_parts(reception, request)) {
        reception->request = request;
        return;
    }
    wire_free(request);
    error_set(&reception->problem, ERROR_DAMAGED, "the request is malformed");
}

void reception_free(struct reception *reception)
{
    wire_free(reception->request);
    buffer_free(&reception->sealed);
    key_filter_free(&reception->filter);
    marks_free(&reception->cut);
    findings_free(&reception->findings);
    free(reception->records.list.items);
    free(reception->digests);
    free(reception->refused_records.items);
    free(reception);
}
