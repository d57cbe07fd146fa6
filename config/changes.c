#include "config/changes.h"

#include "base/memory.h"
#include "config/fields.h"
#include "config/security.h"

#include <stdlib.h>

#define SWAP(type, one, other)                                                                     \
    do {                                                                                           \
        type kept = (one);                                                                         \
        (one) = (other);                                                                           \
        (other) = kept;                                                                            \
    } while (0)

static void note(struct changes *changes, bool reloads, const char *prefix, const char *key)
{
    struct name_list *list = reloads ? &changes->applied : &changes->need_restart;
    struct buffer name = {0};
    buffer_printf(&name, "%s%s%s", prefix, prefix[0] == '\0' ? "" : ".", key);

    list->names = memory_resize(list->names, list->count + 1, sizeof *list->names);
    list->names[list->count++] = (char *)name.data;
}

static void compare_fields(struct changes *changes, const struct setting *top, const char *prefix,
                           const void *running, const void *fresh)
{
    for (size_t i = 0; i < top->section->count; i++) {
        const struct setting *setting = &top->section->settings[i];
        if (!fields_are_equal(setting, (const char *)running + setting->offset,
                              (const char *)fresh + setting->offset)) {
            note(changes, top->reloads || setting->reloads, prefix, setting->key);
        }
    }
}

static bool lists_are_equal(const struct section *section, const struct config *running,
                            const struct config *fresh)
{
    for (size_t i = 0;; i++) {
        const void *one = section->item(running, i);
        const void *other = section->item(fresh, i);
        if (one == NULL || other == NULL) {
            return one == other;
        }
        if (!fields_are_all_equal(section, one, other)) {
            return false;
        }
    }
}

static void compare_namespaces(struct changes *changes, const struct setting *top,
                               const struct config *running, const struct config *fresh)
{
    bool are_the_same = running->namespace_count == fresh->namespace_count;
    for (size_t i = 0; i < running->namespace_count; i++) {
        const struct namespace_config *space = &running->namespaces[i];
        const struct namespace_config *next = config_find_namespace(fresh, space->name);
        are_the_same = are_the_same && next == &fresh->namespaces[i];
        if (next != NULL) {
            struct buffer prefix = {0};
            buffer_printf(&prefix, "%s.%s", top->key, space->name);
            compare_fields(changes, top, (const char *)prefix.data, space, next);
            buffer_free(&prefix);
        }
    }
    if (!are_the_same) {
        note(changes, false, "", top->key);
    }
}

/* Turning TLS on or off would cut off every client and site that has yet to follow. */
static bool switches_tls(const struct config *running, const struct config *fresh)
{
    return (running->tls.cert.text == NULL) != (fresh->tls.cert.text == NULL);
}

static void compare(struct changes *changes, const struct setting *top,
                    const struct config *running, const struct config *fresh)
{
    if (strcmp(top->key, "tls") == 0 && switches_tls(running, fresh)) {
        note(changes, false, "", top->key);
    } else if (strcmp(top->key, "namespaces") == 0) {
        compare_namespaces(changes, top, running, fresh);
    } else if (top->kind == SETTING_GROUP) {
        compare_fields(changes, top, top->key, running, fresh);
    } else if (top->kind == SETTING_LIST && !lists_are_equal(top->section, running, fresh)) {
        note(changes, top->reloads, "", top->key);
    }
}

static bool check_destination(const struct config *running,
                              const struct destination_config *destination, struct error *error)
{
    if (strcmp(destination->name, running->site) == 0) {
        return error_set(error, ERROR_INVALID,
                         "the destination `%s` is the site that this node runs as; restart it",
                         destination->name);
    }
    for (size_t i = 0; i < running->namespace_count; i++) {
        const struct namespace_config *space = &running->namespaces[i];
        if (space->conflict_policy == CONFLICT_GENERATION &&
            config_ships_namespace(destination, space->name)) {
            return error_set(error, ERROR_INVALID,
                             "the namespace `%s` runs with `conflict-resolution-policy: "
                             "generation`, and cannot ship to `%s`; restart the node",
                             space->name, destination->name);
        }
    }
    return true;
}

bool changes_find(const struct config *running, const struct config *fresh, struct changes *changes,
                  struct error *error)
{
    if (fresh->user_count == 0 && security_is_exposed(running)) {
        return error_set(error, ERROR_INVALID,
                         "the node listens beyond loopback, so it keeps its `users`; restart it");
    }
    for (size_t i = 0; i < fresh->destination_count; i++) {
        if (!check_destination(running, &fresh->destinations[i], error)) {
            return false;
        }
    }

    for (size_t i = 0; i < SETTINGS.count; i++) {
        compare(changes, &SETTINGS.settings[i], running, fresh);
    }
    static const char *const of_links[] = {"destinations", "tls.cert", "tls.key", "tls.ca"};
    for (size_t i = 0; i < COUNT_OF(of_links); i++) {
        changes->touch_links = changes->touch_links || config_lists(&changes->applied, of_links[i]);
    }
    return true;
}

/* Each setting of a namespace that reloads is a number. */
static void tune(struct namespace_config *running, const struct namespace_config *fresh)
{
    const struct section *section = settings_find(&SETTINGS, "namespaces")->section;
    for (size_t i = 0; fresh != NULL && i < section->count; i++) {
        size_t offset = section->settings[i].offset;
        if (section->settings[i].reloads) {
            memcpy((char *)running + offset, (const char *)fresh + offset, sizeof(uint64_t));
        }
    }
}

void changes_apply(struct config *running, struct config *fresh, const struct changes *changes)
{
    running->log_level = fresh->log_level;
    running->log_format = fresh->log_format;
    running->log_period_ns = fresh->log_period_ns;
    for (size_t i = 0; i < running->namespace_count; i++) {
        tune(&running->namespaces[i], config_find_namespace(fresh, running->namespaces[i].name));
    }
    SWAP(struct user_config *, running->users, fresh->users);
    SWAP(size_t, running->user_count, fresh->user_count);

    if (changes->touch_links) {
        SWAP(struct destination_config *, running->destinations, fresh->destinations);
        SWAP(size_t, running->destination_count, fresh->destination_count);
    }
    if (changes->touch_links && !switches_tls(running, fresh)) {
        SWAP(struct tls_config, running->tls, fresh->tls);
    }
}

void changes_free(struct changes *changes)
{
    fields_free_names(&changes->applied);
    fields_free_names(&changes->need_restart);
}
