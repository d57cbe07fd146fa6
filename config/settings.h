/* Every setting, declared once. Defaults, parsing, ranges, suggestions and the check of the
 * reference page all come from these tables. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Each names the type of the field that it fills. */
enum setting_kind {
    SETTING_NAME,     /* char[NAME_SIZE] */
    SETTING_TEXT,     /* char * */
    SETTING_PATH,     /* char * */
    SETTING_SECRET,   /* struct secret */
    SETTING_URL,      /* char * */
    SETTING_ADDRESS,  /* struct address */
    SETTING_SWITCH,   /* bool */
    SETTING_CHOICE,   /* an enum, in the order of `choices` */
    SETTING_COUNT,    /* uint64_t */
    SETTING_PERCENT,  /* uint64_t */
    SETTING_SIZE,     /* uint64_t */
    SETTING_DURATION, /* uint64_t; a bare number is seconds */
    SETTING_PAUSE,    /* uint64_t; a bare number is microseconds */

    SETTING_SETS,           /* struct name_list, of `most` at most */
    SETTING_NAMES,          /* struct name_list, of `most` at most */
    SETTING_URLS,           /* the same; a single one needs no list */
    SETTING_FLAGS,          /* unsigned, with a bit for each of `choices` that is listed */
    SETTING_PROPERTIES,     /* struct property_list, of `most` at most */
    SETTING_PROPERTY_FILES, /* the same, where each value is a path */

    SETTING_GROUP, /* the keys of `section`, in the struct at `offset` */
    SETTING_LIST,  /* up to `most` of `section`, each in a struct of its own */
};

struct setting {
    const char *key;
    enum setting_kind kind;
    size_t offset;
    const char *preset; /* the default, as a file would spell it; NULL leaves the field zeroed */
    uint64_t least;     /* a preset of "0" means "off", and 0 is then allowed too */
    uint64_t most;
    const char *const *choices; /* ends with NULL */
    const struct section *section;
    bool reloads; /* a running node takes a change; of a group or a list, to any of its keys */
};

struct config;

#define RANGE(low, high) .least = (low), .most = (high)
#define SECTION(where, table) .place = (where), .settings = (table), .count = COUNT_OF(table)

struct section {
    const char *place; /* for messages: "under `node`" */
    const struct setting *settings;
    size_t count;

    /* Of a list. */
    void *(*append)(struct config *config);                   /* adds a zeroed item */
    void *(*item)(const struct config *config, size_t index); /* NULL past the end */
};

extern const struct section SETTINGS;

/* NULL if the section has no such key. */
const struct setting *settings_find(const struct section *section, const char *key);

/* Writes a sentence for one who used `key` in `section`, which lacks it: where the key belongs,
 * or the nearest name, or else the names that there are. */
struct buffer;
void settings_suggest(const struct section *section, const char *key, struct buffer *advice);
