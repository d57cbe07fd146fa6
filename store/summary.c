#include "store/summary.h"

#include "base/memory.h"

#define SUMMARY_MAGIC "TSHPSUMM"
#define AT_CHECKED (FILE_HEADER_SIZE + sizeof(uint64_t))
#define AT_LINES (AT_CHECKED + sizeof(uint64_t))

enum line_flag {
    LINE_NEW_ORIGIN = 1,
    LINE_NEW_SET = 2,
    LINE_HAS_EXPIRY = 4,
    LINE_HAS_APPLIED = 8,
    LINE_LOST = 16,
};

static struct slice set_of(const struct frame *frame)
{
    if (frame->record.kind == RECORD_TRUNCATION) {
        return (struct slice){0};
    }
    return (frame->flags & FRAME_KEYLESS) != 0 ? frame->record.body : key_set(frame->record.key);
}

struct summary_line summary_line_of(const struct frame *frame, const struct digest *digest,
                                    uint32_t offset, uint32_t size)
{
    const struct record *record = &frame->record;
    return (struct summary_line){
        .digest = *digest,
        .version = record->version,
        .applied = frame->applied,
        .expires_at_ms = record->expires_at_ms,
        .set = set_of(frame),
        .generation = record->generation,
        .offset = offset,
        .size = size,
        .kind = record->kind,
        .lost = (frame->flags & FRAME_LOST) != 0,
    };
}

static void make_room_for_header(struct buffer *bytes)
{
    if (bytes->size == 0) {
        memset(buffer_reserve(bytes, AT_LINES), 0, AT_LINES);
        bytes->size = AT_LINES;
    }
}

static uint8_t flags_of(const struct summary_writer *writer, const struct summary_line *line)
{
    struct slice last_set = {writer->bytes.data + writer->last_set_at, writer->last_set_size};
    return (line->version.origin != writer->last_version.origin ? LINE_NEW_ORIGIN : 0) |
           (!slice_equal(line->set, last_set) ? LINE_NEW_SET : 0) |
           (line->expires_at_ms != 0 ? LINE_HAS_EXPIRY : 0) |
           (line->applied != line->version.stamp ? LINE_HAS_APPLIED : 0) |
           (line->lost ? LINE_LOST : 0);
}

void summary_add(struct summary_writer *writer, const struct summary_line *line)
{
    struct buffer *bytes = &writer->bytes;
    make_room_for_header(bytes);

    uint8_t flags = flags_of(writer, line);
    buffer_put_u8(bytes, (uint8_t)line->kind);
    buffer_put_u8(bytes, flags);
    buffer_put(bytes, line->digest.bytes, DIGEST_SIZE);
    buffer_put_varint(bytes, line->offset - writer->last_end);
    buffer_put_varint(bytes, line->size);
    buffer_put_varint(bytes, line->generation);
    buffer_put_delta(bytes, line->version.stamp, writer->last_version.stamp);
    writer->last_end = line->offset + line->size;
    writer->last_version = line->version;

    if ((flags & LINE_NEW_ORIGIN) != 0) {
        buffer_put_u64(bytes, line->version.origin);
    }
    if ((flags & LINE_NEW_SET) != 0) {
        buffer_put_sized(bytes, line->set);
        writer->last_set_at = bytes->size - line->set.size;
        writer->last_set_size = line->set.size;
    }
    if ((flags & LINE_HAS_EXPIRY) != 0) {
        buffer_put_varint(bytes, line->expires_at_ms);
    }
    if ((flags & LINE_HAS_APPLIED) != 0) {
        buffer_put_delta(bytes, line->applied, writer->last_applied);
        writer->last_applied = line->applied;
    }
}

static uint64_t file_checksum(struct slice file, uint64_t seed)
{
    return checksum(slice_of(file.data + AT_CHECKED, file.size - AT_CHECKED), seed);
}

void summary_finish(struct summary_writer *writer, uint64_t seed, uint64_t segment_size)
{
    struct buffer *bytes = &writer->bytes;
    make_room_for_header(bytes);
    file_header_put(bytes->data, SUMMARY_MAGIC);

    uint64_t size = htole64(segment_size);
    memcpy(bytes->data + AT_CHECKED, &size, sizeof size);
    uint64_t sum = htole64(file_checksum(buffer_slice(bytes), seed));
    memcpy(bytes->data + FILE_HEADER_SIZE, &sum, sizeof sum);
}

bool summary_check(struct slice file, uint64_t seed, uint64_t *segment_size, struct error *error)
{
    if (!file_header_check(file, SUMMARY_MAGIC, error)) {
        return false;
    }

    struct reader reader = reader_of(file);
    reader_take(&reader, FILE_HEADER_SIZE);
    uint64_t sum = reader_u64(&reader);
    *segment_size = reader_u64(&reader);
    if (reader.failed || sum != file_checksum(file, seed)) {
        return error_set(error, ERROR_DAMAGED, "it fails its checksum");
    }
    return true;
}

struct summary_reader summary_read(struct slice bytes)
{
    struct summary_reader reader = {.reader = reader_of(bytes)};
    reader_take(&reader.reader, AT_LINES);
    return reader;
}

const struct summary_line *summary_next(struct summary_reader *summary)
{
    struct reader *reader = &summary->reader;
    struct summary_line *line = &summary->line;
    if (reader->rest.size == 0) {
        return NULL;
    }

    line->kind = reader_u8(reader);
    uint8_t flags = reader_u8(reader);
    reader_copy(reader, line->digest.bytes, DIGEST_SIZE);
    line->offset += line->size + (uint32_t)reader_count(reader, GIB);
    line->size = (uint32_t)reader_count(reader, GIB / 4 - 1);
    line->generation = (uint32_t)reader_varint(reader);
    line->version.stamp = reader_delta(reader, line->version.stamp);
    line->lost = (flags & LINE_LOST) != 0;

    if ((flags & LINE_NEW_ORIGIN) != 0) {
        line->version.origin = reader_u64(reader);
    }
    if ((flags & LINE_NEW_SET) != 0) {
        line->set = reader_sized(reader);
    }
    line->expires_at_ms = (flags & LINE_HAS_EXPIRY) != 0 ? reader_varint(reader) : 0;
    line->applied = line->version.stamp;
    if ((flags & LINE_HAS_APPLIED) != 0) {
        line->applied = reader_delta(reader, summary->last_applied);
        summary->last_applied = line->applied;
    }

    bool known_kind = line->kind >= RECORD_STRING && line->kind <= RECORD_TRUNCATION;
    return reader->failed || !known_kind || line->offset >= GIB ? NULL : line;
}
