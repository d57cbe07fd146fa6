#include "shipper/decrees.h"

#include "shipper/sites/node_name.h"

static bool decree_can_be(enum steering order)
{
    return order == STEER_PAUSE || order == STEER_RESUME || order == STEER_RETIRE;
}

struct decree *decrees_find(const struct decrees *decrees, enum steering order, const char *name)
{
    for (size_t i = 0; decree_can_be(order) && i < decrees->list.count; i++) {
        struct decree *decree = &decrees->list.items[i];
        if ((decree->order == STEER_RETIRE) == (order == STEER_RETIRE) &&
            strcmp(decree->name, name) == 0) {
            return decree;
        }
    }
    return NULL;
}

void decrees_remove(struct decrees *decrees, const struct decree *decree)
{
    size_t place = (size_t)(decree - decrees->list.items);
    memmove(&decrees->list.items[place], decree + 1,
            (--decrees->list.count - place) * sizeof *decree);
}

bool decrees_put(struct decrees *decrees, const struct decree *decree)
{
    const struct decree *replaced = decrees_find(decrees, decree->order, decree->name);
    bool is_full = decrees->list.count == DECREES_MAX;
    for (size_t i = 0; is_full && replaced == NULL && i < decrees->list.count; i++) {
        replaced = decrees->list.items[i].order == STEER_RESUME ? &decrees->list.items[i] : NULL;
    }

    if (replaced != NULL) {
        decrees_remove(decrees, replaced);
    } else if (is_full) {
        return false;
    }
    LIST_PUSH(decrees->list, *decree);
    return true;
}

void decrees_encode(const struct decrees *decrees, struct buffer *into)
{
    buffer_put_varint(into, decrees->list.count);
    for (size_t i = 0; i < decrees->list.count; i++) {
        buffer_put_sized(into, slice_of_text(decrees->list.items[i].name));
        buffer_put_u8(into, (uint8_t)decrees->list.items[i].order);
        buffer_put_u64(into, decrees->list.items[i].id);
        buffer_put_u64(into, decrees->list.items[i].given_at);
    }
}

void decrees_decode(struct decrees *decrees, struct reader *reader)
{
    for (uint64_t left = reader_count(reader, DECREES_MAX); left > 0; left--) {
        struct decree decree = {0};
        node_name_read(reader, decree.name);
        decree.order = (enum steering)reader_u8(reader);
        decree.id = reader_u64(reader);
        decree.given_at = reader_u64(reader);
        if (!decree_can_be(decree.order)) {
            reader_fail(reader);
        }
        LIST_PUSH(decrees->list, decree);
    }
}
