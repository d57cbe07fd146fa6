#include "config/document.h"

#include "base/memory.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

#define DEPTH_MAX 16
#define STANDARD_TAG_PREFIX "tag:yaml.org,2002:"

static bool fail_at(struct document *document, size_t line, const char *problem)
{
    error_set(document->error, ERROR_INVALID, "%s", problem);
    return error_wrap(document->error, "%s:%zu", document->file_name, line);
}

bool document_fail(struct document *document, const yaml_node_t *node, const char *format, ...)
{
    char problem[ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem, sizeof problem, format, arguments);
    va_end(arguments);
    return fail_at(document, node == NULL ? 1 : document_line(node), problem);
}

static size_t line_at_offset(struct slice text, size_t offset)
{
    size_t line = 1;
    for (size_t i = 0; i < MIN(offset, text.size); i++) {
        line += text.data[i] == '\n';
    }
    return line;
}

/* Text that was pasted from a page often has these, and they look like spaces. The parser notices
 * on their line or on the next. Returns the line, or 0. */
static size_t find_no_break_space(struct slice text, size_t problem_line)
{
    size_t line = 1;
    for (size_t i = 0; i + 1 < text.size && line <= problem_line; i++) {
        if (line + 1 >= problem_line && text.data[i] == 0xc2 && text.data[i + 1] == 0xa0) {
            return line;
        }
        line += text.data[i] == '\n';
    }
    return 0;
}

static bool fail_to_parse(struct document *document, const yaml_parser_t *parser, struct slice text)
{
    char problem[ERROR_MESSAGE_SIZE];
    const char *cause = parser->problem != NULL ? parser->problem : "out of memory";
    if (parser->error == YAML_READER_ERROR) {
        snprintf(problem, sizeof problem, "this is not plain text in UTF-8 (%s); save it as that",
                 cause);
        return fail_at(document, line_at_offset(text, parser->problem_offset), problem);
    }

    size_t line = parser->problem_mark.line + 1;
    if (parser->buffer.pointer < parser->buffer.last && *parser->buffer.pointer == '\t') {
        return fail_at(document, line, "YAML allows no tab here; indent with spaces");
    }
    size_t pasted_line = find_no_break_space(text, line);
    if (pasted_line != 0) {
        return fail_at(document, pasted_line, "this line has a no-break space; use a plain one");
    }

    if (parser->context == NULL) {
        snprintf(problem, sizeof problem, "this is not valid YAML: %s", cause);
    } else {
        snprintf(problem, sizeof problem, "this is not valid YAML: %s (%s, from line %zu)", cause,
                 parser->context, parser->context_mark.line + 1);
    }
    return fail_at(document, line, problem);
}

static void start_parser(yaml_parser_t *parser, struct slice text)
{
    int initialized = yaml_parser_initialize(parser);
    assert(initialized);
    yaml_parser_set_input_string(parser, text.size > 0 ? text.data : (const uint8_t *)"",
                                 text.size);

    /* libyaml knows UTF-16 only by its mark. Without one, the first character is ASCII. */
    if (text.size >= 2 && (text.data[0] == 0) != (text.data[1] == 0)) {
        yaml_parser_set_encoding(parser,
                                 text.data[0] == 0 ? YAML_UTF16BE_ENCODING : YAML_UTF16LE_ENCODING);
    }
}

static bool is_own_tag(const yaml_char_t *tag)
{
    return tag != NULL &&
           strncmp((const char *)tag, STANDARD_TAG_PREFIX, strlen(STANDARD_TAG_PREFIX)) != 0;
}

struct position {
    size_t depth;
    size_t documents;
};

/* Returns what is wrong with an event, or NULL. */
static const char *judge_event(const yaml_event_t *event, struct position *position)
{
    const yaml_char_t *tag = NULL;
    switch (event->type) {
    case YAML_DOCUMENT_START_EVENT:
        position->documents++;
        return NULL;
    case YAML_SEQUENCE_END_EVENT:
    case YAML_MAPPING_END_EVENT:
        position->depth--;
        return NULL;
    case YAML_SEQUENCE_START_EVENT:
        tag = event->data.sequence_start.tag;
        position->depth++;
        break;
    case YAML_MAPPING_START_EVENT:
        tag = event->data.mapping_start.tag;
        position->depth++;
        break;
    case YAML_SCALAR_EVENT:
        if (memchr(event->data.scalar.value, 0, event->data.scalar.length) != NULL) {
            return "a NUL character cannot be part of a setting";
        }
        tag = event->data.scalar.tag;
        if (event->data.scalar.length == 0 && tag == NULL) {
            return NULL;
        }
        break;
    default:
        return NULL;
    }

    if (position->documents > 1) {
        return "a second YAML document begins here; remove the `---` above it";
    }
    if (position->depth > DEPTH_MAX) {
        return "this is nested too deep to be a configuration";
    }
    return is_own_tag(tag) ? "a YAML tag has no meaning here; quote a text that begins with `!`"
                           : NULL;
}

/* A pass of its own, because libyaml builds a tree of any depth, in quadratic time. */
static bool check_events(struct document *document, struct slice text)
{
    yaml_parser_t parser;
    start_parser(&parser, text);

    struct position position = {0};
    bool valid = true;
    for (bool ended = false; valid && !ended;) {
        yaml_event_t event;
        if (!yaml_parser_parse(&parser, &event)) {
            valid = fail_to_parse(document, &parser, text);
            break;
        }
        const char *problem = judge_event(&event, &position);
        valid = problem == NULL || fail_at(document, event.start_mark.line + 1, problem);
        ended = event.type == YAML_STREAM_END_EVENT;
        yaml_event_delete(&event);
    }

    yaml_parser_delete(&parser);
    return valid;
}

bool document_open(struct document *document, const char *file_name, struct slice text,
                   struct error *error)
{
    *document = (struct document){.file_name = file_name, .error = error};
    if (!check_events(document, text)) {
        return false;
    }

    yaml_parser_t parser;
    start_parser(&parser, text);
    bool loaded =
        yaml_parser_load(&parser, &document->tree) || fail_to_parse(document, &parser, text);
    yaml_parser_delete(&parser);
    return loaded;
}

void document_close(struct document *document)
{
    yaml_document_delete(&document->tree);
}

const yaml_node_t *document_root(struct document *document)
{
    return yaml_document_get_root_node(&document->tree);
}

bool document_is_empty(const yaml_node_t *node)
{
    if (node == NULL) {
        return true;
    }
    const char *text = document_text(node);
    return text != NULL && node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
           (text[0] == '\0' || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0);
}

const char *document_text(const yaml_node_t *node)
{
    return node->type == YAML_SCALAR_NODE ? (const char *)node->data.scalar.value : NULL;
}

size_t document_line(const yaml_node_t *node)
{
    return node->start_mark.line + 1;
}

size_t document_count(const yaml_node_t *node)
{
    if (node != NULL && node->type == YAML_SEQUENCE_NODE) {
        return (size_t)(node->data.sequence.items.top - node->data.sequence.items.start);
    }
    if (node != NULL && node->type == YAML_MAPPING_NODE) {
        return (size_t)(node->data.mapping.pairs.top - node->data.mapping.pairs.start);
    }
    return 0;
}

const yaml_node_t *document_key(struct document *document, const yaml_node_t *mapping, size_t index)
{
    return yaml_document_get_node(&document->tree, mapping->data.mapping.pairs.start[index].key);
}

const yaml_node_t *document_item(struct document *document, const yaml_node_t *node, size_t index)
{
    if (node == NULL || index >= document_count(node)) {
        return NULL;
    }
    int id = node->type == YAML_SEQUENCE_NODE ? node->data.sequence.items.start[index]
                                              : node->data.mapping.pairs.start[index].value;
    return yaml_document_get_node(&document->tree, id);
}

const yaml_node_t *document_find(struct document *document, const yaml_node_t *node,
                                 const char *key)
{
    if (node == NULL || node->type != YAML_MAPPING_NODE) {
        return NULL;
    }
    for (size_t i = 0; i < document_count(node); i++) {
        const char *text = document_text(document_key(document, node, i));
        if (text != NULL && strcmp(text, key) == 0) {
            return document_item(document, node, i);
        }
    }
    return NULL;
}
