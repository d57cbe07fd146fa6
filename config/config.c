#include "config/config.h"

#include "base/memory.h"
#include "config/document.h"
#include "config/rules.h"
#include "config/values.h"

#include <inttypes.h>
#include <stdlib.h>

#define FILE_SIZE_MAX MIB

static bool has_name(const struct name_list *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->names[i], name) == 0) {
            return true;
        }
    }
    return false;
}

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
    if (setting->kind == SETTING_UNSUPPORTED) {
        return document_fail(document, key, "`%s` is not supported by this version; remove it",
                             text);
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
    if (setting->kind == SETTING_URL && node->type == YAML_SEQUENCE_NODE) {
        if (document_count(node) > 1) {
            return document_fail(document, node,
                                 "`url`: a list of several is not supported by this version; "
                                 "give one URL");
        }
        node = document_count(node) == 1 ? document_item(document, node, 0) : node;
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
        if (has_name(list, text)) {
            return document_fail(document, item, "`%s` lists `%s` twice", setting->key,
                                 slice_printable(slice_of_text(text)).text);
        }
        list->names[list->count++] = memory_copy_text(text);
    }
    return true;
}

static bool read_setting(struct document *document, const struct setting *setting,
                         const yaml_node_t *node, void *field)
{
    if (node == NULL) {
        return setting->preset == NULL ||
               values_parse(setting, setting->preset, field, document->error);
    }
    if (setting->kind == SETTING_SETS || setting->kind == SETTING_NAMES) {
        return read_names(document, setting, node, field);
    }
    return read_value(document, setting, node, field);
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

static bool read_top_level(struct document *document, struct config *config)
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

struct config *config_parse(const char *file_name, struct slice text, struct error *error)
{
    struct document document;
    if (!document_open(&document, file_name, text, error)) {
        return NULL;
    }

    struct config *config = memory_new(1, sizeof *config);
    if (!read_top_level(&document, config) || !rules_apply(config, &document)) {
        config_free(config);
        config = NULL;
    }
    document_close(&document);
    return config;
}

struct config *config_load(struct disk *disk, const char *path, struct error *error)
{
    struct buffer text = {0};
    struct config *config = NULL;
    if (disk_read_file(disk, path, FILE_SIZE_MAX, &text, error)) {
        config = config_parse(path, buffer_slice(&text), error);
    }
    buffer_free(&text);
    return config;
}

static void free_names(struct name_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->names[i]);
    }
    free(list->names);
}

void config_free(struct config *config)
{
    if (config == NULL) {
        return;
    }
    for (size_t i = 0; i < config->destination_count; i++) {
        struct destination_config *destination = &config->destinations[i];
        free(destination->url);
        free_names(&destination->sets);
        free_names(&destination->ignore_sets);
        free_names(&destination->namespaces);
    }
    free(config->destinations);
    free(config->namespaces);
    free(config->data_dir);
    free(config);
}

bool config_ships_namespace(const struct destination_config *destination, const char *name)
{
    return !destination->namespaces.given || has_name(&destination->namespaces, name);
}
