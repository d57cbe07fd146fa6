/* Where in the file a setting was given, for the rules that hold several against each other. */
#pragma once

#include "config/document.h"

/* A mapping in the file. `node` is NULL for one that was left to its defaults. */
struct source {
    struct document *document;
    const yaml_node_t *node;
};

static inline struct source source_child(struct source source, const char *key)
{
    return (struct source){source.document, document_find(source.document, source.node, key)};
}

static inline struct source source_item(struct source source, size_t index)
{
    return (struct source){source.document, document_item(source.document, source.node, index)};
}

static inline bool source_has(struct source source, const char *key)
{
    return source_child(source, key).node != NULL;
}

/* The line to blame: that of the key, or else that of the mapping that lacks it. */
static inline const yaml_node_t *source_at(struct source source, const char *key)
{
    return source_has(source, key) ? source_child(source, key).node : source.node;
}
