#include "config/fields.h"

#include <stdlib.h>

static bool visit_section(const struct section *section, void *target,
                          bool (*visit)(void *context, const struct setting *setting, void *field),
                          void *context)
{
    bool goes_on = true;
    for (size_t i = 0; goes_on && i < section->count; i++) {
        const struct setting *setting = &section->settings[i];
        void *field = (char *)target + setting->offset;
        if (setting->kind == SETTING_GROUP) {
            goes_on = visit_section(setting->section, field, visit, context);
        } else if (setting->kind == SETTING_LIST) {
            void *item;
            for (size_t n = 0; goes_on && (item = setting->section->item(target, n)) != NULL; n++) {
                goes_on = visit_section(setting->section, item, visit, context);
            }
        } else {
            goes_on = visit(context, setting, field);
        }
    }
    return goes_on;
}

bool fields_visit(struct config *config,
                  bool (*visit)(void *context, const struct setting *setting, void *field),
                  void *context)
{
    return visit_section(&SETTINGS, config, visit, context);
}

static void free_secret(struct secret *secret)
{
    if (secret->text != NULL) {
        explicit_bzero(secret->text, strlen(secret->text));
    }
    free(secret->text);
    free(secret->path);
}

void fields_free_names(struct name_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->names[i]);
    }
    free(list->names);
}

static void free_properties(struct property_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free(list->items[i].name);
        free_secret(&list->items[i].value);
    }
    free(list->items);
}

static bool free_field(void *context, const struct setting *setting, void *field)
{
    (void)context;
    switch (setting->kind) {
    case SETTING_TEXT:
    case SETTING_PATH:
    case SETTING_URL:
        free(*(char **)field);
        break;
    case SETTING_SECRET:
        free_secret(field);
        break;
    case SETTING_SETS:
    case SETTING_NAMES:
    case SETTING_URLS:
        fields_free_names(field);
        break;
    case SETTING_PROPERTIES:
    case SETTING_PROPERTY_FILES:
        free_properties(field);
        break;
    default:
        break;
    }
    return true;
}

void fields_free(struct config *config)
{
    fields_visit(config, free_field, NULL);
    free(config->namespaces);
    free(config->destinations);
    free(config->users);
}

static bool texts_are_equal(const char *one, const char *other)
{
    return one == NULL || other == NULL ? one == other : strcmp(one, other) == 0;
}

static bool names_are_equal(const struct name_list *one, const struct name_list *other)
{
    bool is_equal = one->given == other->given && one->count == other->count;
    for (size_t i = 0; is_equal && i < one->count; i++) {
        is_equal = config_lists(other, one->names[i]);
    }
    return is_equal;
}

static bool properties_are_equal(const struct property_list *one, const struct property_list *other)
{
    bool is_equal = one->count == other->count;
    for (size_t i = 0; is_equal && i < one->count; i++) {
        is_equal = texts_are_equal(one->items[i].name, other->items[i].name) &&
                   texts_are_equal(one->items[i].value.text, other->items[i].value.text);
    }
    return is_equal;
}

static bool addresses_are_equal(const struct address *one, const struct address *other)
{
    return one->port == other->port && strcmp(one->host, other->host) == 0;
}

bool fields_are_equal(const struct setting *setting, const void *one, const void *other)
{
    switch (setting->kind) {
    case SETTING_NAME:
        return strcmp(one, other) == 0;
    case SETTING_TEXT:
    case SETTING_PATH:
    case SETTING_URL:
        return texts_are_equal(*(char *const *)one, *(char *const *)other);
    case SETTING_SECRET:
        return texts_are_equal(((const struct secret *)one)->text,
                               ((const struct secret *)other)->text);
    case SETTING_ADDRESS:
        return addresses_are_equal(one, other);
    case SETTING_SWITCH:
        return *(const bool *)one == *(const bool *)other;
    case SETTING_CHOICE:
    case SETTING_FLAGS:
        return memcmp(one, other, sizeof(unsigned)) == 0;
    case SETTING_COUNT:
    case SETTING_PERCENT:
    case SETTING_SIZE:
    case SETTING_DURATION:
    case SETTING_PAUSE:
        return *(const uint64_t *)one == *(const uint64_t *)other;
    case SETTING_SETS:
    case SETTING_NAMES:
    case SETTING_URLS:
        return names_are_equal(one, other);
    case SETTING_PROPERTIES:
    case SETTING_PROPERTY_FILES:
        return properties_are_equal(one, other);
    case SETTING_GROUP:
        return fields_are_all_equal(setting->section, one, other);
    case SETTING_LIST:
        break;
    }
    return true;
}

bool fields_are_all_equal(const struct section *section, const void *one, const void *other)
{
    bool is_equal = true;
    for (size_t i = 0; is_equal && i < section->count; i++) {
        const struct setting *setting = &section->settings[i];
        is_equal = fields_are_equal(setting, (const char *)one + setting->offset,
                                    (const char *)other + setting->offset);
    }
    return is_equal;
}
