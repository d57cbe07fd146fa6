/* A YAML file as a tree that is safe to walk, with errors of the form "FILE:LINE: what". Aliases
 * can form cycles, so a walk must be bounded by what it expects to find. */
#pragma once

#include "base/error.h"
#include "base/slice.h"

#include <yaml.h>

struct document {
    const char *file_name;
    struct error *error; /* where document_fail writes */
    yaml_document_t tree;
};

/* Takes UTF-8 or UTF-16. Refuses deep nesting, a NUL, a tag of one's own and a second document. */
bool document_open(struct document *document, const char *file_name, struct slice text,
                   struct error *error);
void document_close(struct document *document);

/* Sets ERROR_INVALID at the line of `node`, or at line 1 for NULL, and returns false. */
bool document_fail(struct document *document, const yaml_node_t *node, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* NULL for an empty file. */
const yaml_node_t *document_root(struct document *document);

/* Whether a node is NULL, or is written as nothing, `~` or `null`. */
bool document_is_empty(const yaml_node_t *node);

/* The text of a scalar, or NULL for any other node. */
const char *document_text(const yaml_node_t *node);

size_t document_line(const yaml_node_t *node);

/* The number of items in a list, or of keys in a mapping. 0 for any other node, and for NULL. */
size_t document_count(const yaml_node_t *node);

const yaml_node_t *document_key(struct document *document, const yaml_node_t *mapping,
                                size_t index);

/* An item of a list, or a value of a mapping. NULL past the end. */
const yaml_node_t *document_item(struct document *document, const yaml_node_t *node, size_t index);

/* The value of a key. NULL if there is none, or `node` is no mapping. */
const yaml_node_t *document_find(struct document *document, const yaml_node_t *node,
                                 const char *key);
