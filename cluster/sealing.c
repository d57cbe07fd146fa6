#include "cluster/sealing.h"

#include "base/hash.h"

#define FORMAT 1

size_t sealing_begin(struct buffer *into)
{
    buffer_put_u8(into, FORMAT);
    return into->size - 1;
}

void sealing_end(struct buffer *into, size_t start)
{
    buffer_put_u64(into, checksum(slice_of(into->data + start, into->size - start), 0));
}

bool sealing_open(struct slice bytes, struct reader *value, struct error *error)
{
    if (bytes.size <= sizeof(uint64_t)) {
        return error_set(error, ERROR_DAMAGED, "it is cut short");
    }
    struct slice sealed = slice_of(bytes.data, bytes.size - sizeof(uint64_t));
    struct reader sum = reader_of(slice_of(bytes.data + sealed.size, sizeof(uint64_t)));
    if (reader_u64(&sum) != checksum(sealed, 0)) {
        return error_set(error, ERROR_DAMAGED, "it fails its checksum");
    }

    *value = reader_of(sealed);
    unsigned format = reader_u8(value);
    return format == FORMAT ||
           error_set(error, ERROR_UNSUPPORTED,
                     "it has format %u, and this version reads %d; upgrade", format, FORMAT);
}
