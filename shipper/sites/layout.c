#include "shipper/sites/layout.h"

#include <stdlib.h>

void layout_free(struct layout *layout)
{
    free(layout->nodes.items);
    *layout = (struct layout){0};
}

void layout_copy(struct layout *into, const struct layout *from)
{
    memcpy(into->site, from->site, NAME_SIZE);
    into->version = from->version;
    into->placed_version = from->placed_version;
    into->nodes.count = 0;
    for (size_t i = 0; i < from->nodes.count; i++) {
        LIST_PUSH(into->nodes, from->nodes.items[i]);
    }
}

struct partitions layout_held_by(const struct layout *layout, const char *name)
{
    for (size_t i = 0; i < layout->nodes.count; i++) {
        if (strcmp(layout->nodes.items[i].name, name) == 0) {
            return layout->nodes.items[i].held;
        }
    }
    return PARTITIONS_NONE;
}

void layout_encode(const struct layout *layout, struct buffer *into)
{
    buffer_put_sized(into, slice_of_text(layout->site));
    buffer_put_varint(into, layout->version);
    buffer_put_varint(into, layout->placed_version);
    buffer_put_varint(into, layout->nodes.count);
    for (size_t i = 0; i < layout->nodes.count; i++) {
        const struct layout_node *node = &layout->nodes.items[i];
        buffer_put_sized(into, slice_of_text(node->name));
        buffer_put_sized(into, slice_of_text(node->url));
        partitions_encode(node->held, into);
        partitions_encode(node->mastered, into);
    }
}

static bool read_url(struct reader *reader, char url[NODE_URL_SIZE])
{
    struct slice text = reader_sized(reader);
    for (size_t i = 0; i < text.size; i++) {
        if (i == NODE_URL_SIZE - 1 || text.data[i] <= ' ' || text.data[i] > '~') {
            return false;
        }
        url[i] = (char)text.data[i];
    }
    return true;
}

/* A partition that nobody held would be shipped nowhere, and its tombstones not be waited for. */
void layout_decode(struct layout *layout, struct reader *reader)
{
    bool ok = node_name_read(reader, layout->site) && strchr(layout->site, '/') == NULL;
    layout->version = reader_varint(reader);
    layout->placed_version = reader_varint(reader);

    struct partitions held = {0};
    for (uint64_t left = reader_count(reader, CLUSTER_NODES_MAX); ok && left > 0; left--) {
        struct layout_node node = {0};
        ok = node_name_read(reader, node.name) && node_name_is_of_site(node.name, layout->site) &&
             read_url(reader, node.url);
        node.held = partitions_decode(reader);
        node.mastered = partitions_decode(reader);
        for (size_t i = 0; i < layout->nodes.count; i++) {
            ok = ok && strcmp(layout->nodes.items[i].name, node.name) != 0;
        }
        held = partitions_either(held, node.held);
        LIST_PUSH(layout->nodes, node);
    }
    if (!ok || !partitions_are_all(held) || layout->version > INT64_MAX) {
        reader_fail(reader);
    }
}
