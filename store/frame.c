#include "store/frame.h"

#include "base/memory.h"
#include "base/reader.h"

#define MAGIC_SIZE 8
#define CHECKSUM_SIZE 4
#define FLAGS_KNOWN (FRAME_HAS_APPLIED | FRAME_HAS_EXPIRY | FRAME_LOST | FRAME_KEYLESS)

enum {
    AT_KIND = 4,
    AT_FLAGS = 5,
    AT_KEY_SIZE = 6,
    AT_BODY_SIZE = 8,
    AT_BODY_CHECKSUM = 12,
    AT_STAMP = 16,
};

static uint8_t *put_u32(uint8_t *at, uint32_t value)
{
    value = htole32(value);
    return mempcpy(at, &value, sizeof value);
}

static uint8_t *put_u64(uint8_t *at, uint64_t value)
{
    value = htole64(value);
    return mempcpy(at, &value, sizeof value);
}

static uint8_t *put_slice(uint8_t *at, struct slice bytes)
{
    return bytes.size == 0 ? at : mempcpy(at, bytes.data, bytes.size);
}

static uint32_t get_u32(const uint8_t *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return le32toh(value);
}

void file_header_put(uint8_t into[FILE_HEADER_SIZE], const char *magic)
{
    uint8_t *end = put_u32(put_slice(into, slice_of(magic, MAGIC_SIZE)), STORE_FORMAT);
    put_u32(end, (uint32_t)checksum(slice_of(into, (size_t)(end - into)), 0));
}

bool file_header_check(struct slice bytes, const char *magic, struct error *error)
{
    size_t checked = FILE_HEADER_SIZE - CHECKSUM_SIZE;
    if (bytes.size < FILE_HEADER_SIZE || memcmp(bytes.data, magic, MAGIC_SIZE) != 0 ||
        get_u32(bytes.data + checked) != (uint32_t)checksum(slice_of(bytes.data, checked), 0)) {
        return error_set(error, ERROR_DAMAGED, "its header is damaged");
    }

    uint32_t format = get_u32(bytes.data + MAGIC_SIZE);
    if (format != STORE_FORMAT) {
        return error_set(error, ERROR_UNSUPPORTED,
                         "it has format %u, and this tombship knows format %d; use a newer one",
                         format, STORE_FORMAT);
    }
    return true;
}

struct digest frame_digest(const struct frame *frame)
{
    if ((frame->flags & FRAME_KEYLESS) == 0 || frame->record.key.size != DIGEST_SIZE) {
        return record_digest(&frame->record);
    }
    struct digest digest;
    memcpy(digest.bytes, frame->record.key.data, DIGEST_SIZE);
    return digest;
}

static uint8_t all_flags(const struct frame *frame)
{
    return frame->flags | (frame->applied != frame->record.version.stamp ? FRAME_HAS_APPLIED : 0) |
           (frame->record.expires_at_ms != 0 ? FRAME_HAS_EXPIRY : 0);
}

static size_t size_before_key(uint8_t flags)
{
    return FRAME_FIXED_SIZE + ((flags & FRAME_HAS_APPLIED) != 0 ? sizeof(uint64_t) : 0) +
           ((flags & FRAME_HAS_EXPIRY) != 0 ? sizeof(uint64_t) : 0);
}

size_t frame_size(const struct frame *frame)
{
    return size_before_key(all_flags(frame)) + frame->record.key.size + frame->record.body.size;
}

static uint32_t head_checksum(const uint8_t *head, size_t head_size, uint64_t seed)
{
    return (uint32_t)checksum(slice_of(head + CHECKSUM_SIZE, head_size - CHECKSUM_SIZE), seed);
}

void frame_encode(const struct frame *frame, uint64_t seed, uint8_t *into)
{
    const struct record *record = &frame->record;
    uint8_t flags = all_flags(frame);
    into[AT_KIND] = (uint8_t)record->kind;
    into[AT_FLAGS] = flags;
    into[AT_KEY_SIZE] = (uint8_t)record->key.size;
    into[AT_KEY_SIZE + 1] = (uint8_t)(record->key.size >> 8);

    uint8_t *at = put_u32(into + AT_BODY_SIZE, (uint32_t)record->body.size);
    at = put_u32(at, (uint32_t)checksum(record->body, 0));
    at = put_u64(at, record->version.stamp);
    at = put_u64(at, record->version.origin);
    at = put_u32(at, record->generation);
    if ((flags & FRAME_HAS_APPLIED) != 0) {
        at = put_u64(at, frame->applied);
    }
    if ((flags & FRAME_HAS_EXPIRY) != 0) {
        at = put_u64(at, record->expires_at_ms);
    }
    at = put_slice(at, record->key);
    put_slice(at, record->body);

    put_u32(into, head_checksum(into, (size_t)(at - into), seed));
}

static size_t key_size_of(const uint8_t *head)
{
    return head[AT_KEY_SIZE] | (size_t)head[AT_KEY_SIZE + 1] << 8;
}

static size_t head_size_of(const uint8_t *head)
{
    return size_before_key(head[AT_FLAGS]) + key_size_of(head);
}

/* A body that runs past the end comes out empty, with `size` as the head has it. */
void frame_decode_trusted(struct slice bytes, struct frame *frame)
{
    struct record *record = &frame->record;
    uint8_t flags = bytes.data[AT_FLAGS];
    uint32_t body_size = get_u32(bytes.data + AT_BODY_SIZE);
    record->kind = bytes.data[AT_KIND];
    frame->flags = flags & (FRAME_LOST | FRAME_KEYLESS);
    frame->size = (uint32_t)head_size_of(bytes.data) + body_size;

    struct reader reader = reader_of(slice_of(bytes.data + AT_STAMP, bytes.size - AT_STAMP));
    record->version.stamp = reader_u64(&reader);
    record->version.origin = reader_u64(&reader);
    record->generation = reader_u32(&reader);
    frame->applied = (flags & FRAME_HAS_APPLIED) != 0 ? reader_u64(&reader) : record->version.stamp;
    record->expires_at_ms = (flags & FRAME_HAS_EXPIRY) != 0 ? reader_u64(&reader) : 0;
    record->key = reader_take(&reader, key_size_of(bytes.data));
    record->body = reader_take(&reader, body_size);
}

bool frame_starts_at(struct slice bytes, uint64_t seed)
{
    if (bytes.size < FRAME_FIXED_SIZE) {
        return false;
    }

    uint8_t kind = bytes.data[AT_KIND];
    bool known_kind = (kind >= RECORD_STRING && kind <= RECORD_TRUNCATION) ||
                      (kind >= FRAME_STATE && kind <= FRAME_LAST_COMMIT);
    size_t head_size = head_size_of(bytes.data);
    return known_kind && (bytes.data[AT_FLAGS] & ~FLAGS_KNOWN) == 0 && head_size <= bytes.size &&
           get_u32(bytes.data + AT_BODY_SIZE) < GIB / 4 - head_size &&
           get_u32(bytes.data) == head_checksum(bytes.data, head_size, seed);
}

/* A lone flipped bit is the likeliest damage, and in a head it would lose the name of a record or
 * a whole tombstone. Heads are short, so every bit can be tried. */
static bool repair_head(uint8_t *bytes, size_t size, uint64_t seed)
{
    if (size < FRAME_FIXED_SIZE) {
        return false;
    }

    size_t reach = MIN(size, MIN(head_size_of(bytes), FRAME_HEAD_SIZE_MAX + KEY_SIZE_MAX));
    for (size_t bit = 0; bit < 8 * reach; bit++) {
        bytes[bit / 8] ^= 1U << bit % 8;
        if (frame_starts_at(slice_of(bytes, size), seed)) {
            return true;
        }
        bytes[bit / 8] ^= 1U << bit % 8;
    }
    return false;
}

enum frame_check frame_decode(uint8_t *bytes, size_t size, uint64_t seed, struct frame *frame)
{
    bool intact = frame_starts_at(slice_of(bytes, size), seed);
    if (!intact && !repair_head(bytes, size, seed)) {
        return FRAME_UNREADABLE;
    }

    frame_decode_trusted(slice_of(bytes, size), frame);
    if (frame->size > size ||
        get_u32(bytes + AT_BODY_CHECKSUM) != (uint32_t)checksum(frame->record.body, 0)) {
        return intact ? FRAME_BODY_DAMAGED : FRAME_UNREADABLE;
    }
    return intact ? FRAME_GOOD : FRAME_REPAIRED;
}
