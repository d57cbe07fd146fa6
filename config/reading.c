#include "config/reading.h"

#include "base/memory.h"
#include "config/values.h"

#include <inttypes.h>

static bool refuse_unknown_key(struct document *document, const struct section *section,
                               const yaml_node_t *key)
{
    const char *text = document_text(key);
    if (strcmp(text, "<<") == 0) {
        return document_fail(document, key, "`<<` is not merged; write the settings out");
    }

    struct buffer advice = {0};
    settings_suggest(section, text, &advice);
    document_fail(document, key, "there is no setting `%s` %s; %s",
                  slice_printable(slice_of_text(text)).text, section->place,
                  (const char *)advice.data);
    buffer_free(&advice);
    return false;
}

static bool check_key(struct document *document, const struct section *section,
                      const yaml_node_t *mapping, size_t index)
{
    const yaml_node_t *key = document_key(document, mapping, index);
    const char *text = document_text(key);
    if (text == NULL) {
        return document_fail(document, key, "expected the name of a setting");
    }

    const struct setting *setting = settings_find(section, text);
    if (setting == NULL) {
        return refuse_unknown_key(document, section, key);
    }

    for (size_t i = 0; i < index; i++) {
        const yaml_node_t *earlier = document_key(document, mapping, i);
        if (strcmp(document_text(earlier), text) == 0) {
            return document_fail(document, key,
                                 "duplicate key: `%s` is already set on line %zu; keep one", text,
                                 document_line(earlier));
        }
    }
    return true;
}

static bool check_keys(struct document *document, const struct section *section,
                       const yaml_node_t *mapping)
{
    if (!document_is_empty(mapping) && mapping->type != YAML_MAPPING_NODE) {
        return document_fail(document, mapping, "expected `key: value` lines %s, such as `%s: ...`",
                             section->place, section->settings[0].key);
    }
    for (size_t i = 0; i < document_count(mapping); i++) {
        if (!check_key(document, section, mapping, i)) {
            return false;
        }
    }
    return true;
}

/* The text of a node that must be a single value, or NULL. */
static const char *read_text(struct document *document, const struct setting *setting,
                             const yaml_node_t *node)
{
    if (document_is_empty(node)) {
        document_fail(document, node, "`%s` has no value; give it one, or remove the line",
                      setting->key);
        return NULL;
    }
    if (document_text(node) == NULL) {
        document_fail(document, node, "`%s` takes a plain value here, not a list or a mapping",
                      setting->key);
    }
    return document_text(node);
}

static bool read_value(struct document *document, const struct setting *setting,
                       const yaml_node_t *node, void *field)
{
    if (setting->kind == SETTING_SECRET) {
        ((struct secret *)field)->line = document_line(node);
    }

    const char *text = read_text(document, setting, node);
    struct error problem;
    return text != NULL &&
           (values_parse(setting, text, field, &problem) ||
            document_fail(document, node, "`%s`: %s", setting->key, problem.message));
}

static bool check_list(struct document *document, const struct setting *setting,
                       const yaml_node_t *node)
{
    if (node->type != YAML_SEQUENCE_NODE) {
        return document_fail(document, node,
                             "`%s` must be a list: begin each item with `- `, or write [a, b]",
                             setting->key);
    }
    if (document_count(node) < setting->least || document_count(node) > setting->most) {
        return document_fail(document, node,
                             "`%s` has %zu items; it may have %" PRIu64 " to %" PRIu64,
                             setting->key, document_count(node), setting->least, setting->most);
    }
    return true;
}

static bool read_names(struct document *document, const struct setting *setting,
                       const yaml_node_t *node, struct name_list *list)
{
    if (!check_list(document, setting, node)) {
        return false;
    }
    list->given = true;
    list->names = memory_new(document_count(node), sizeof *list->names);

    for (size_t i = 0; i < document_count(node); i++) {
        const yaml_node_t *item = document_item(document, node, i);
        const char *text = read_text(document, setting, item);
        if (text == NULL) {
            return false;
        }
        struct error problem;
        if (!values_check_item(setting, text, &problem)) {
            return document_fail(document, item, "`%s`: %s", setting->key, problem.message);
        }
        if (config_lists(list, text)) {
            return document_fail(document, item, "`%s` lists `%s` twice", setting->key,
                                 slice_printable(slice_of_text(text)).text);
        }
        list->names[list->count++] = memory_copy_text(text);
    }
    return true;
}

static bool read_urls(struct document *document, const struct setting *setting,
                      const yaml_node_t *node, struct name_list *list)
{
    bool is_list = node->type == YAML_SEQUENCE_NODE;
    if (is_list && !check_list(document, setting, node)) {
        return false;
    }

    struct setting one = {.key = setting->key, .kind = SETTING_URL};
    size_t count = is_list ? document_count(node) : 1;
    list->given = true;
    list->names = memory_new(count, sizeof *list->names);
    for (; list->count < count; list->count++) {
        const yaml_node_t *item = is_list ? document_item(document, node, list->count) : node;
        if (!read_value(document, &one, item, (void *)&list->names[list->count])) {
            return false;
        }
    }
    return true;
}

static bool read_flags(struct document *document, const struct setting *setting,
                       const yaml_node_t *node, unsigned *flags)
{
    if (!check_list(document, setting, node)) {
        return false;
    }
    for (size_t i = 0; i < document_count(node); i++) {
        unsigned index = 0;
        if (!read_value(document, setting, document_item(document, node, i), &index)) {
            return false;
        }
        *flags |= 1U << index;
    }
    return true;
}

/* A message never shows a value: one may be a password that belongs in a file. */
static bool read_property(struct document *document, const struct setting *setting,
                          const yaml_node_t *mapping, struct property_list *list)
{
    const yaml_node_t *key = document_key(document, mapping, list->count);
    const yaml_node_t *value = document_item(document, mapping, list->count);
    const char *name = document_text(key);
    if (name == NULL || document_is_empty(value) || document_text(value) == NULL) {
        return document_fail(document, key, "`%s` takes `name: value` lines", setting->key);
    }
    if (document_find(document, mapping, name) != value) {
        return document_fail(document, key, "duplicate key: `%s` is set twice; keep one",
                             slice_printable(slice_of_text(name)).text);
    }

    struct property *property = &list->items[list->count++];
    property->name = memory_copy_text(name);
    if (setting->kind == SETTING_PROPERTY_FILES) {
        struct setting file = {.key = setting->key, .kind = SETTING_SECRET};
        return read_value(document, &file, value, &property->value);
    }
    property->value.line = document_line(value);
    property->value.text = memory_copy_text(document_text(value));
    return true;
}

static bool read_properties(struct document *document, const struct setting *setting,
                            const yaml_node_t *node, struct property_list *list)
{
    if ((!document_is_empty(node) && node->type != YAML_MAPPING_NODE) ||
        document_count(node) > setting->most) {
        return document_fail(document, node, "`%s` takes up to %" PRIu64 " `name: value` lines",
                             setting->key, setting->most);
    }

    list->items = memory_new(document_count(node), sizeof *list->items);
    while (list->count < document_count(node)) {
        if (!read_property(document, setting, node, list)) {
            return false;
        }
    }
    return true;
}

static bool read_section(struct document *document, const struct section *section,
                         const yaml_node_t *mapping, void *target);

static bool read_setting(struct document *document, const struct setting *setting,
                         const yaml_node_t *node, void *field)
{
    if (node == NULL) {
        return setting->preset == NULL ||
               values_parse(setting, setting->preset, field, document->error);
    }
    switch (setting->kind) {
    case SETTING_SETS:
    case SETTING_NAMES:
        return read_names(document, setting, node, field);
    case SETTING_URLS:
        return read_urls(document, setting, node, field);
    case SETTING_FLAGS:
        return read_flags(document, setting, node, field);
    case SETTING_PROPERTIES:
    case SETTING_PROPERTY_FILES:
        return read_properties(document, setting, node, field);
    case SETTING_GROUP:
        return read_section(document, setting->section, node, field);
    default:
        return read_value(document, setting, node, field);
    }
}

/* Fills a struct from a mapping, which may be absent. */
static bool read_section(struct document *document, const struct section *section,
                         const yaml_node_t *mapping, void *target)
{
    if (!check_keys(document, section, mapping)) {
        return false;
    }
    for (size_t i = 0; i < section->count; i++) {
        const struct setting *setting = &section->settings[i];
        const yaml_node_t *node = document_find(document, mapping, setting->key);
        if (!read_setting(document, setting, node, (char *)target + setting->offset)) {
            return false;
        }
    }
    return true;
}

/* An absent list has as many items as it must, each with the defaults. */
static bool read_list(struct document *document, const struct setting *setting,
                      const yaml_node_t *node, struct config *config)
{
    if (!document_is_empty(node) && !check_list(document, setting, node)) {
        return false;
    }
    for (size_t i = 0; i < MAX(document_count(node), setting->least); i++) {
        if (!read_section(document, setting->section, document_item(document, node, i),
                          setting->section->append(config))) {
            return false;
        }
    }
    return true;
}

bool reading_fill(struct config *config, struct document *document)
{
    const yaml_node_t *root = document_root(document);
    bool valid = check_keys(document, &SETTINGS, root);
    for (size_t i = 0; valid && i < SETTINGS.count; i++) {
        const struct setting *setting = &SETTINGS.settings[i];
        const yaml_node_t *node = document_find(document, root, setting->key);
        if (setting->kind == SETTING_GROUP) {
            valid = read_section(document, setting->section, node, config);
        } else if (setting->kind == SETTING_LIST) {
            valid = read_list(document, setting, node, config);
        }
    }
    return valid;
}
