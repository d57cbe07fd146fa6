/* Holds docs/configuration.md against the table of settings. */
#include "base/format.h"
#include "base/memory.h"
#include "config/config.h"
#include "config/settings.h"
#include "tests/unit/unit.h"

#include <inttypes.h>
#include <stdlib.h>

#define PAGE "docs/configuration.md"
#define ROW_START "\n| `"

/* A copy of the page's text from just after `start` to the next `end`, or to the page's end. */
static char *read_part(const char *start, const char *end)
{
    char *page = unit_read_text(PAGE);
    const char *found = strstr(page, start);
    ck_assert_msg(found != NULL, PAGE " lacks: %s", start);
    char *part = memory_copy_text(found + strlen(start));
    free(page);

    char *stop = strstr(part, end);
    if (stop != NULL) {
        *stop = '\0';
    }
    return part;
}

static void put_range(const struct setting *setting, struct buffer *row)
{
    switch (setting->kind) {
    case SETTING_CHOICE:
    case SETTING_FLAGS:
        for (size_t i = 0; setting->choices[i] != NULL; i++) {
            buffer_printf(row, "%s %s", i == 0 ? "" : ",", setting->choices[i]);
        }
        break;
    case SETTING_COUNT:
    case SETTING_PERCENT:
        buffer_printf(row, " %" PRIu64 " to %" PRIu64, setting->least, setting->most);
        break;
    case SETTING_SIZE:
        buffer_printf(row, " %s to %s", format_size(setting->least).text,
                      format_size(setting->most).text);
        break;
    case SETTING_DURATION:
    case SETTING_PAUSE:
        buffer_printf(row, " %s to %s", format_duration(setting->least).text,
                      format_duration(setting->most).text);
        break;
    case SETTING_SETS:
    case SETTING_NAMES:
    case SETTING_URLS:
    case SETTING_PROPERTIES:
    case SETTING_PROPERTY_FILES:
        buffer_printf(row, " up to %" PRIu64, setting->most);
        break;
    default:
        break;
    }
}

static void expect_row(const char *part, const struct setting *setting)
{
    struct buffer row = {0};
    buffer_printf(&row, ROW_START "%s` |", setting->key);
    if (setting->preset != NULL) {
        buffer_printf(&row, " `%s`", setting->preset);
    }
    buffer_printf(&row, " |");
    put_range(setting, &row);
    buffer_printf(&row, " |");

    const char *text = (const char *)row.data;
    ck_assert_msg(strstr(part, text) != NULL, PAGE " lacks the row: %s", text);
    buffer_free(&row);
}

static void expect_section(const struct setting *parent)
{
    struct buffer heading = {0};
    buffer_printf(&heading, "\n## `%s`\n", parent->key);
    char *part = read_part((const char *)heading.data, "\n## ");
    buffer_free(&heading);

    for (size_t i = 0; i < parent->section->count; i++) {
        const struct setting *setting = &parent->section->settings[i];
        expect_row(part, setting);
        if (setting->section != NULL) {
            expect_section(setting);
        }
    }
    ck_assert_uint_eq(unit_count_in(part, ROW_START), parent->section->count);
    free(part);
}

START_TEST(a_section_lists_exactly_its_keys_with_their_defaults_and_ranges)
{
    expect_section(&SETTINGS.settings[_i]);
}
END_TEST

START_TEST(the_settings_that_reload_are_named)
{
    const struct setting *top = &SETTINGS.settings[_i];
    char *part = read_part("\n## Reload\n", "\n## ");
    for (size_t i = 0; i < top->section->count; i++) {
        const struct setting *setting = top->reloads ? top : &top->section->settings[i];
        struct buffer key = {0};
        buffer_printf(&key, "`%s`", setting->key);
        ck_assert_msg(!setting->reloads || strstr(part, (const char *)key.data) != NULL,
                      PAGE " must say that %s reloads", setting->key);
        buffer_free(&key);
    }
    free(part);
}
END_TEST

START_TEST(the_example_is_valid)
{
    char *example = read_part("```yaml\n", "```");
    struct error error;
    struct config *config = config_parse(PAGE, slice_of_text(example), &error);
    ck_assert_msg(config != NULL, "%s", error.message);
    ck_assert_str_eq(config->site, "east");
    config_free(config);
    free(example);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_section_lists_exactly_its_keys_with_their_defaults_and_ranges, 0,
                        (int)SETTINGS.count);
    tcase_add_loop_test(tests, the_settings_that_reload_are_named, 0, (int)SETTINGS.count);
    tcase_add_test(tests, the_example_is_valid);
}
