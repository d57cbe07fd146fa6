#include "server/http/openapi.h"

#include "base/memory.h"
#include "server/http/routes.h"
#include "server/page/page.h"

#include <stdlib.h>
#include <yaml.h>

#define SOURCE "openapi.yaml"

/* A scalar without quotes is a number or a boolean if JSON would take it for one. */
static json_t *scalar_to_json(const yaml_node_t *node)
{
    const char *text = (const char *)node->data.scalar.value;
    json_t *value = node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE
                        ? json_loads(text, JSON_DECODE_ANY, NULL)
                        : NULL;
    return value != NULL ? value : json_string(text);
}

/* `values` has one for each node, by the node's number. */
static void add_children(const yaml_document_t *document, size_t number, json_t **values)
{
    const yaml_node_t *node = &document->nodes.start[number - 1];

    if (node->type == YAML_SEQUENCE_NODE) {
        for (const yaml_node_item_t *item = node->data.sequence.items.start;
             item < node->data.sequence.items.top; item++) {
            json_array_append(values[number], values[*item]);
        }
    } else if (node->type == YAML_MAPPING_NODE) {
        for (const yaml_node_pair_t *pair = node->data.mapping.pairs.start;
             pair < node->data.mapping.pairs.top; pair++) {
            json_object_set(values[number], json_string_value(values[pair->key]),
                            values[pair->value]);
        }
    }
}

static json_t *document_to_json(const yaml_document_t *document)
{
    size_t count = (size_t)(document->nodes.top - document->nodes.start);
    json_t **values = memory_new(count + 2, sizeof(json_t *));

    for (size_t number = 1; number <= count; number++) {
        const yaml_node_t *node = &document->nodes.start[number - 1];
        if (node->type == YAML_SCALAR_NODE) {
            values[number] = scalar_to_json(node);
        } else {
            values[number] = node->type == YAML_SEQUENCE_NODE ? json_array() : json_object();
        }
    }
    for (size_t number = 1; number <= count; number++) {
        add_children(document, number, values);
    }

    json_t *root = json_incref(values[1]);
    for (size_t number = 1; number <= count; number++) {
        json_decref(values[number]);
    }
    free(values);
    return root;
}

json_t *openapi_describe(struct error *error)
{
    struct slice text;
    const char *content_type = NULL;
    yaml_parser_t parser;
    if (!page_find(SOURCE, &text, &content_type) || !yaml_parser_initialize(&parser)) {
        error_set(error, ERROR_IO, "cannot read the built-in " SOURCE);
        return NULL;
    }

    yaml_document_t document;
    json_t *description = NULL;
    yaml_parser_set_input_string(&parser, text.data, text.size);
    if (yaml_parser_load(&parser, &document)) {
        description = document_to_json(&document);
        yaml_document_delete(&document);
        json_object_set_new(json_object_get(description, "info"), "version",
                            json_string(TOMBSHIP_VERSION));
    } else {
        error_set(error, ERROR_DAMAGED, SOURCE ":%zu: %s", parser.problem_mark.line + 1,
                  parser.problem);
    }
    yaml_parser_delete(&parser);
    return description;
}

void route_openapi(struct http_request *request)
{
    struct error error;
    json_t *description = openapi_describe(&error);
    if (description == NULL) {
        http_reply_error(request, &error);
    } else {
        http_reply_json(request, description);
    }
}
