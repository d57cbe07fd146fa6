#include "server/http/moment.h"

#include "base/env.h"
#include "base/slice.h"

#include <ctype.h>
#include <stdlib.h>
#include <time.h>

#define DECIMAL 10

/* In 1973. Below it lie the seconds, milliseconds and microseconds of any day to come. */
#define NANOSECONDS_MIN UINT64_C(100000000000000000)

bool moment_parse_count(const char *text, uint64_t *count)
{
    char *end = NULL;
    *count = strtoull(text, &end, DECIMAL);
    return isdigit((unsigned char)text[0]) && *end == '\0' && *count <= INT64_MAX;
}

static const char *read_fraction(const char *text, uint64_t *ns)
{
    if (text[0] != '.' || !isdigit((unsigned char)text[1])) {
        return text;
    }

    uint64_t unit = SECOND;
    for (text++; isdigit((unsigned char)*text); text++) {
        unit /= DECIMAL;
        *ns += unit * (uint64_t)(*text - '0');
    }
    return text;
}

static bool read_zone(const char *text, time_t *offset_seconds)
{
    if (strcmp(text, "Z") == 0) {
        return true;
    }

    /* A '+' that was not escaped in a query arrives as a space. */
    struct tm zone = {0};
    bool has_sign = text[0] == '+' || text[0] == ' ' || text[0] == '-';
    const char *end = has_sign ? strptime(text + 1, "%H:%M", &zone) : NULL;

    *offset_seconds = (time_t)((zone.tm_hour * HOUR + zone.tm_min * MINUTE) / SECOND);
    if (text[0] == '-') {
        *offset_seconds = -*offset_seconds;
    }
    return end != NULL && *end == '\0';
}

static bool read_date(const char *text, uint64_t *unix_ns)
{
    struct tm date = {0};
    uint64_t fraction_ns = 0;
    time_t offset_seconds = 0;

    const char *rest = strptime(text, "%Y-%m-%dT%H:%M:%S", &date);
    if (rest == NULL || !read_zone(read_fraction(rest, &fraction_ns), &offset_seconds)) {
        return false;
    }

    /* timegm moves a day that the month lacks into the next month. */
    int day = date.tm_mday;
    time_t seconds = timegm(&date) - offset_seconds;
    if (date.tm_mday != day || seconds <= 0 || (uint64_t)seconds >= INT64_MAX / SECOND) {
        return false;
    }
    *unix_ns = (uint64_t)seconds * SECOND + fraction_ns;
    return true;
}

bool moment_parse(const char *text, uint64_t *unix_ns, struct error *error)
{
    if ((moment_parse_count(text, unix_ns) && *unix_ns >= NANOSECONDS_MIN) ||
        read_date(text, unix_ns)) {
        return true;
    }
    return error_set(
        error, ERROR_INVALID,
        "\"%s\" is not a time; give nanoseconds of Unix time, or a date with its zone, "
        "such as 2030-01-31T08:15:00Z",
        slice_printable(slice_of_text(text)).text);
}
