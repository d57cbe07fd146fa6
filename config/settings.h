/* Every setting, declared once. Defaults, parsing, ranges, suggestions and the check of the
 * reference page all come from these tables. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Each names the type of the field that it fills. */
enum setting_kind {
    SETTING_NAME,     /* char[NAME_SIZE] */
    SETTING_PATH,     /* char * */
    SETTING_URL,      /* char * */
    SETTING_ADDRESS,  /* struct address */
    SETTING_SWITCH,   /* bool */
    SETTING_CHOICE,   /* an enum, in the order of `choices` */
    SETTING_PERCENT,  /* uint64_t */
    SETTING_SIZE,     /* uint64_t */
    SETTING_DURATION, /* uint64_t; a bare number is seconds */
    SETTING_PAUSE,    /* uint64_t; a bare number is microseconds */

    SETTING_SETS,  /* struct name_list, of `most` at most */
    SETTING_NAMES, /* struct name_list, of `most` at most */

    SETTING_GROUP,       /* the keys of `section`, in the same struct */
    SETTING_LIST,        /* up to `most` of `section`, each in a struct of its own */
    SETTING_UNSUPPORTED, /* known, and refused */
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
};

struct config;

struct section {
    const char *place; /* for messages: "under `node`" */
    const struct setting *settings;
    size_t count;
    void *(*append)(struct config *config); /* of a list: adds a zeroed item, and returns it */
};

extern const struct section SETTINGS;

/* NULL if the section has no such key. */
const struct setting *settings_find(const struct section *section, const char *key);

/* Writes a sentence for one who used `key` in `section`, which lacks it: where the key belongs,
 * or the nearest name, or else the names that there are. */
struct buffer;
void settings_suggest(const struct section *section, const char *key, struct buffer *advice);
