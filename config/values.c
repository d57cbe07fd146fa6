#include "config/values.h"

#include "base/env.h"
#include "base/format.h"
#include "base/memory.h"
#include "config/config.h"
#include "config/quantity.h"

#include <ctype.h>
#include <curl/curl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define FOLDER_LENGTH_MAX (PATH_SIZE - 512) /* leaves room for the names below it */
#define TEXT_LENGTH_MAX PATH_SIZE
#define URL_LENGTH_MAX 1024
#define HTTP_PREFIX "http://"
#define HTTPS_PREFIX "https://"

static const struct {
    const char *word;
    bool value;
} SWITCH_WORDS[] = {
    {"true", true}, {"false", false}, {"yes", true}, {"no", false}, {"on", true}, {"off", false},
};

static bool refuse(struct error *error, const char *text, const char *problem)
{
    return error_set(error, ERROR_INVALID, "`%s` %s", slice_printable(slice_of_text(text)).text,
                     problem);
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncasecmp(text, prefix, strlen(prefix)) == 0;
}

bool config_is_name(struct slice text)
{
    if (text.size == 0 || text.size >= NAME_SIZE) {
        return false;
    }
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        bool is_mark = byte == '_' || byte == '.' || byte == '-';
        if (!(isascii(byte) && isalnum(byte)) && !(i > 0 && is_mark)) {
            return false;
        }
    }
    return true;
}

static bool check_name(const char *text, struct error *error)
{
    return config_is_name(slice_of_text(text)) ||
           refuse(error, text,
                  "is not a name; use 1 to 63 of A-Z, a-z, 0-9, `_`, `.` and `-`, and begin with "
                  "a letter or a digit");
}

static bool parse_name(const char *text, char *name, struct error *error)
{
    if (!check_name(text, error)) {
        return false;
    }
    snprintf(name, NAME_SIZE, "%s", text);
    return true;
}

static bool has_control_character(const char *text)
{
    while (*text != '\0' && !iscntrl((unsigned char)*text)) {
        text++;
    }
    return *text != '\0';
}

static bool parse_text(const char *text, char **field, struct error *error)
{
    if (text[0] == '\0' || strlen(text) > TEXT_LENGTH_MAX) {
        return refuse(error, text, "is empty or too long");
    }
    if (has_control_character(text)) {
        return refuse(error, text, "holds a control character");
    }
    *field = memory_copy_text(text);
    return true;
}

static bool parse_path(const char *text, char **path, struct error *error)
{
    if (text[0] == '\0' || strlen(text) > FOLDER_LENGTH_MAX) {
        return refuse(error, text, "is empty or too long for a path");
    }
    if (text[0] == '~' || text[0] == '$') {
        return refuse(error, text, "would not be expanded as in a shell; write the path in full");
    }
    return parse_text(text, path, error);
}

static bool is_well_formed_url(const char *text)
{
    CURLU *url = curl_url();
    bool parsed = url != NULL && curl_url_set(url, CURLUPART_URL, text, 0) == CURLUE_OK;

    char *port = NULL;
    bool reachable = parsed &&
                     curl_url_get(url, CURLUPART_PORT, &port, CURLU_DEFAULT_PORT) == CURLUE_OK &&
                     strcmp(port, "0") != 0;
    curl_free(port);
    curl_url_cleanup(url);
    return reachable;
}

static bool parse_url(const char *text, char **url, struct error *error)
{
    if (strchr(text, '@') != NULL) {
        return error_set(error, ERROR_INVALID,
                         "a URL may not hold a login; use `user` and `password-file`");
    }
    const char *scheme = starts_with(text, HTTPS_PREFIX) ? HTTPS_PREFIX : HTTP_PREFIX;
    if (!starts_with(text, scheme) || text[strlen(scheme)] == '/' ||
        strlen(text) > URL_LENGTH_MAX || strpbrk(text, "?#") != NULL || !is_well_formed_url(text)) {
        return refuse(error, text, "is not the URL of a node; write it like http://127.0.0.1:8481");
    }

    *url = memory_copy_text(text);
    for (size_t length = strlen(text); text[length - 1] == '/'; length--) {
        (*url)[length - 1] = '\0';
    }
    return true;
}

static bool split_address(const char *text, struct address *address)
{
    const char *colon = strrchr(text, ':');
    if (colon == NULL || !isdigit((unsigned char)colon[1])) {
        return false;
    }
    char *end;
    unsigned long port = strtoul(colon + 1, &end, 10);
    if (*end != '\0' || port == 0 || port > UINT16_MAX) {
        return false;
    }

    size_t length = (size_t)(colon - text);
    if (length > 2 && text[0] == '[' && colon[-1] == ']') {
        text++;
        length -= 2;
    } else if (memchr(text, ':', length) != NULL) {
        return false;
    }
    if (length == 0 || length >= sizeof address->host) {
        return false;
    }

    *address = (struct address){.port = (uint16_t)port};
    memcpy(address->host, text, length);
    return true;
}

static bool parse_address(const char *text, struct address *address, struct error *error)
{
    return split_address(text, address) ||
           refuse(error, text,
                  "is not an address; write it like 127.0.0.1:6379 or \"[::1]:6379\", with a port "
                  "from 1 to 65535");
}

static bool parse_switch(const char *text, bool *value, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(SWITCH_WORDS); i++) {
        if (strcasecmp(text, SWITCH_WORDS[i].word) == 0) {
            *value = SWITCH_WORDS[i].value;
            return true;
        }
    }
    return refuse(error, text, "is not true or false");
}

static bool parse_choice(const char *const *choices, const char *text, void *field,
                         struct error *error)
{
    _Static_assert(sizeof(enum storage) == sizeof(unsigned), "a choice is stored as an unsigned");
    for (unsigned i = 0; choices[i] != NULL; i++) {
        if (strcasecmp(text, choices[i]) == 0) {
            memcpy(field, &i, sizeof i);
            return true;
        }
    }

    struct buffer problem = {0};
    buffer_printf(&problem, "is not one of %s", choices[0]);
    for (size_t i = 1; choices[i] != NULL; i++) {
        buffer_printf(&problem, ", %s", choices[i]);
    }
    refuse(error, text, (const char *)problem.data);
    buffer_free(&problem);
    return false;
}

static struct formatted format_number(uint64_t number)
{
    struct formatted result;
    snprintf(result.text, sizeof result.text, "%" PRIu64, number);
    return result;
}

static bool check_range(const struct setting *setting, const char *text, uint64_t value,
                        struct formatted (*format)(uint64_t), struct error *error)
{
    bool can_be_off = setting->least > 0 && strcmp(setting->preset, "0") == 0;
    if ((value >= setting->least && value <= setting->most) || (value == 0 && can_be_off)) {
        return true;
    }
    return error_set(error, ERROR_INVALID, "`%s` is out of range; use %s to %s%s",
                     slice_printable(slice_of_text(text)).text, format(setting->least).text,
                     format(setting->most).text, can_be_off ? ", or 0 for none" : "");
}

static bool parse_percent(const struct setting *setting, const char *text, uint64_t *percent,
                          struct error *error)
{
    if (!quantity_parse_percent(text, percent)) {
        return refuse(error, text, "is not a whole percentage, such as 50");
    }
    return check_range(setting, text, *percent, format_number, error);
}

static bool parse_count(const struct setting *setting, const char *text, uint64_t *count,
                        struct error *error)
{
    if (strchr(text, '%') != NULL || !quantity_parse_percent(text, count)) {
        return refuse(error, text, "is not a whole number");
    }
    return check_range(setting, text, *count, format_number, error);
}

static bool parse_size(const struct setting *setting, const char *text, uint64_t *bytes,
                       struct error *error)
{
    if (!quantity_parse_size(text, bytes)) {
        return refuse(error, text, "is not a size; write it like 64KiB, 8MiB, 1GB or in bytes");
    }
    return check_range(setting, text, *bytes, format_size, error);
}

static bool parse_duration(const struct setting *setting, const char *text, uint64_t *ns,
                           struct error *error)
{
    if (!config_parse_duration(text, setting->kind == SETTING_PAUSE ? MICROSECOND : SECOND, ns)) {
        return refuse(error, text,
                      "is not a duration; write it like 250us, 50ms, 30s, 5m, 2h or 1d");
    }
    return check_range(setting, text, *ns, format_duration, error);
}

bool values_parse(const struct setting *setting, const char *text, void *field, struct error *error)
{
    switch (setting->kind) {
    case SETTING_NAME:
        return parse_name(text, field, error);
    case SETTING_TEXT:
        return parse_text(text, field, error);
    case SETTING_PATH:
        return parse_path(text, field, error);
    case SETTING_SECRET:
        return parse_path(text, &((struct secret *)field)->path, error);
    case SETTING_URL:
        return parse_url(text, field, error);
    case SETTING_ADDRESS:
        return parse_address(text, field, error);
    case SETTING_SWITCH:
        return parse_switch(text, field, error);
    case SETTING_CHOICE:
    case SETTING_FLAGS:
        return parse_choice(setting->choices, text, field, error);
    case SETTING_COUNT:
        return parse_count(setting, text, field, error);
    case SETTING_PERCENT:
        return parse_percent(setting, text, field, error);
    case SETTING_SIZE:
        return parse_size(setting, text, field, error);
    case SETTING_DURATION:
    case SETTING_PAUSE:
        return parse_duration(setting, text, field, error);
    default:
        abort();
    }
}

bool values_check_item(const struct setting *setting, const char *text, struct error *error)
{
    if (setting->kind == SETTING_NAMES) {
        return check_name(text, error);
    }
    if (strchr(text, ':') != NULL) {
        return refuse(error, text,
                      "is not a set: a set is the text before the first `:` of a key, so `user:42` "
                      "is in `user`");
    }
    return strlen(text) <= SET_NAME_SIZE_MAX ||
           refuse(error, text, "is longer than the 255 bytes that a set's name may have");
}
