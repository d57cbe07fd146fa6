#include "shipper/wire/envelope.h"

#include "base/hash.h"
#include "base/memory.h"
#include "base/reader.h"

#include <assert.h>
#include <stdlib.h>
#include <zstd.h>

#define COMPRESSION_LEVEL 1
#define COMPRESSED_SIZE_MIN 512

/* Compression that saves less than this part of a message is not worth undoing. */
#define LEAST_SAVING_DIVISOR 32

#define MAGIC_SIZE (sizeof ENVELOPE_MAGIC - 1)

enum encoding {
    ENCODING_PLAIN,
    ENCODING_ZSTD,
};

/* Each context is made when it is first needed; most codecs work in one direction. */
struct envelope_codec {
    ZSTD_CCtx *compressor;
    ZSTD_DCtx *decompressor;
};

struct header {
    uint8_t version;
    uint8_t encoding;
    uint8_t reserved[2];
    uint32_t message_size;
    uint64_t checksum;
};

struct envelope_codec *envelope_codec_new(void)
{
    return memory_new(1, sizeof(struct envelope_codec));
}

void envelope_codec_free(struct envelope_codec *codec)
{
    if (codec == NULL) {
        return;
    }
    ZSTD_freeCCtx(codec->compressor);
    ZSTD_freeDCtx(codec->decompressor);
    free(codec);
}

/* `fields` is the header from its version on. */
static uint64_t payload_checksum(const uint8_t *fields, struct slice payload)
{
    struct reader seed = reader_of(slice_of(fields, sizeof(uint64_t)));
    return checksum(payload, reader_u64(&seed));
}

/* Returns the compressed size, or 0 if the message should go as it is. */
static size_t compress(struct envelope_codec *codec, struct slice message, uint8_t *into)
{
    if (message.size < COMPRESSED_SIZE_MIN) {
        return 0;
    }
    if (codec->compressor == NULL) {
        codec->compressor = ZSTD_createCCtx();
    }
    if (codec->compressor == NULL) {
        return 0;
    }

    size_t room = message.size - message.size / LEAST_SAVING_DIVISOR;
    size_t size = ZSTD_compressCCtx(codec->compressor, into, room, message.data, message.size,
                                    COMPRESSION_LEVEL);
    return ZSTD_isError(size) ? 0 : size;
}

void envelope_seal(struct envelope_codec *codec, struct slice message, struct buffer *sealed)
{
    assert(message.size <= UINT32_MAX);
    sealed->size = 0;
    uint8_t *payload =
        buffer_reserve(sealed, ENVELOPE_HEADER_SIZE + message.size) + ENVELOPE_HEADER_SIZE;

    size_t compressed_size = compress(codec, message, payload);
    size_t payload_size = compressed_size > 0 ? compressed_size : message.size;
    if (compressed_size == 0 && message.size > 0) {
        memcpy(payload, message.data, message.size);
    }

    buffer_put(sealed, ENVELOPE_MAGIC, MAGIC_SIZE);
    buffer_put_u8(sealed, WIRE_VERSION);
    buffer_put_u8(sealed, compressed_size > 0 ? ENCODING_ZSTD : ENCODING_PLAIN);
    buffer_put_u8(sealed, 0);
    buffer_put_u8(sealed, 0);
    buffer_put_u32(sealed, (uint32_t)message.size);
    buffer_put_u64(sealed,
                   payload_checksum(sealed->data + MAGIC_SIZE, slice_of(payload, payload_size)));
    sealed->size += payload_size;
}

bool envelope_has_magic(struct slice bytes)
{
    return bytes.size >= MAGIC_SIZE && memcmp(bytes.data, ENVELOPE_MAGIC, MAGIC_SIZE) == 0;
}

static struct header read_header(struct reader *reader)
{
    struct header header;
    reader_take(reader, MAGIC_SIZE);
    header.version = reader_u8(reader);
    header.encoding = reader_u8(reader);
    reader_copy(reader, header.reserved, sizeof header.reserved);
    header.message_size = reader_u32(reader);
    header.checksum = reader_u64(reader);
    return header;
}

size_t envelope_message_size(struct slice sealed)
{
    struct reader reader = reader_of(sealed);
    struct header header = read_header(&reader);
    return envelope_has_magic(sealed) && !reader.failed ? header.message_size : 0;
}

/* In one pass, so zstd allocates no window, whatever the frame asks for. */
static bool decompress(struct envelope_codec *codec, struct slice payload, size_t size,
                       struct buffer *message, struct error *error)
{
    if (codec->decompressor == NULL) {
        codec->decompressor = ZSTD_createDCtx();
    }
    if (codec->decompressor == NULL) {
        return error_set(error, ERROR_FULL, "there is no memory to decompress a message");
    }

    size_t result = ZSTD_decompressDCtx(codec->decompressor, buffer_reserve(message, size), size,
                                        payload.data, payload.size);
    if (result != size) {
        return error_set(error, ERROR_DAMAGED, "the message does not decompress to %zu bytes: %s",
                         size, ZSTD_isError(result) ? ZSTD_getErrorName(result) : "it is shorter");
    }

    message->size = size;
    return true;
}

static bool decode(struct envelope_codec *codec, const struct header *header, struct slice payload,
                   struct buffer *message, struct error *error)
{
    bool is_known = header->reserved[0] == 0 && header->reserved[1] == 0;
    if (is_known && header->encoding == ENCODING_ZSTD) {
        return decompress(codec, payload, header->message_size, message, error);
    }
    if (is_known && header->encoding == ENCODING_PLAIN && payload.size == header->message_size) {
        buffer_put_slice(message, payload);
        return true;
    }
    return error_set(error, ERROR_DAMAGED, "the message has a malformed header");
}

bool envelope_open(struct envelope_codec *codec, struct slice sealed, size_t size_max,
                   struct buffer *message, struct error *error)
{
    message->size = 0;
    if (!envelope_has_magic(sealed) || sealed.size == MAGIC_SIZE) {
        return error_set(error, ERROR_DAMAGED, "\"%s\" is not a message of tombship",
                         slice_printable(sealed).text);
    }

    struct reader reader = reader_of(sealed);
    struct header header = read_header(&reader);
    if (header.version != WIRE_VERSION) {
        return error_set(error, ERROR_UNSUPPORTED,
                         "the message has wire version %u, and this node speaks wire version %u; "
                         "upgrade the older site",
                         header.version, WIRE_VERSION);
    }

    if (reader.failed ||
        header.checksum != payload_checksum(sealed.data + MAGIC_SIZE, reader.rest)) {
        return error_set(error, ERROR_DAMAGED, "the message fails its checksum");
    }
    if (header.message_size > size_max) {
        return error_set(error, ERROR_TOO_LARGE, "the message has %u bytes, and the limit is %zu",
                         header.message_size, size_max);
    }
    return decode(codec, &header, reader.rest, message, error);
}
