/* Packs and unpacks the messages of ship.proto. Safe on any thread. */
#pragma once

#include "base/buffer.h"
#include "base/memory.h"
#include "shipper/ship.pb-c.h"

/* A batch ends after the record that takes it past these. */
#define BATCH_BYTES_MAX MIB
#define BATCH_RECORDS_MAX 4096

#define REPLY_SIZE_MAX (16 * MIB)

static inline ProtobufCBinaryData wire_bytes(struct slice bytes)
{
    return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}

static inline struct slice wire_slice(ProtobufCBinaryData bytes)
{
    return slice_of(bytes.data, bytes.len);
}

/* Replaces the content of `into`. */
void wire_pack(const ProtobufCMessage *message, struct buffer *into);

/* NULL if the bytes are no such message, or would take memory out of proportion to their size. */
void *wire_unpack(const ProtobufCMessageDescriptor *type, struct slice bytes);
void wire_free(void *message);
