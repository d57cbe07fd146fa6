#include "config/config.h"

#include "base/memory.h"
#include "config/fields.h"
#include "config/reading.h"
#include "config/rules.h"
#include "config/secrets.h"

#include <stdlib.h>

#define FILE_SIZE_MAX MIB

struct config *config_parse(const char *file_name, struct slice text, struct error *error)
{
    struct document document;
    if (!document_open(&document, file_name, text, error)) {
        return NULL;
    }

    struct config *config = memory_new(1, sizeof *config);
    if (!reading_fill(config, &document) || !rules_apply(config, &document)) {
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
    if (config == NULL) {
        return NULL;
    }

    config->path = memory_copy_text(path);
    if (!secrets_read(config, disk, error)) {
        config_free(config);
        return NULL;
    }
    return config;
}

void config_free(struct config *config)
{
    if (config != NULL) {
        fields_free(config);
        free(config->path);
        free(config);
    }
}

bool config_lists(const struct name_list *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->names[i], name) == 0) {
            return true;
        }
    }
    return false;
}

const struct namespace_config *config_find_namespace(const struct config *config, const char *name)
{
    for (size_t i = 0; i < config->namespace_count; i++) {
        if (strcmp(config->namespaces[i].name, name) == 0) {
            return &config->namespaces[i];
        }
    }
    return NULL;
}

bool config_ships_namespace(const struct destination_config *destination, const char *name)
{
    return !destination->namespaces.given || config_lists(&destination->namespaces, name);
}
