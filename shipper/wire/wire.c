#include "shipper/wire/wire.h"

#include <stdlib.h>

/* A sound message takes its own size again, and a few words for each record or range in it. */
#define ALLOWANCE_FACTOR 2
#define ALLOWANCE_BASE (8 * MIB)

void wire_pack(const ProtobufCMessage *message, struct buffer *into)
{
    into->size = 0;
    uint8_t *bytes = buffer_reserve(into, protobuf_c_message_get_packed_size(message));
    into->size = protobuf_c_message_pack(message, bytes);
}

static void *allocate_within(void *context, size_t size)
{
    size_t *allowance = context;
    if (size > *allowance) {
        return NULL;
    }
    *allowance -= size;
    return memory_resize(NULL, size, 1);
}

static void release(void *context, void *pointer)
{
    (void)context;
    free(pointer);
}

void *wire_unpack(const ProtobufCMessageDescriptor *type, struct slice bytes)
{
    size_t allowance = ALLOWANCE_BASE + ALLOWANCE_FACTOR * bytes.size;
    ProtobufCAllocator allocator = {allocate_within, release, &allowance};
    return protobuf_c_message_unpack(type, &allocator, bytes.size, bytes.data);
}

void wire_free(void *message)
{
    protobuf_c_message_free_unpacked(message, NULL);
}
