#include "base/format.h"

#include "base/env.h"
#include "base/memory.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

struct unit {
    const char *name;
    uint64_t size;
};

static const struct unit DURATION_UNITS[] = {
    {"ns", 1},     {"us", MICROSECOND}, {"ms", MILLISECOND}, {"s", SECOND},
    {"m", MINUTE}, {"h", HOUR},         {"d", DAY},
};

static const struct unit SIZE_UNITS[] = {
    {"B", 1}, {"KiB", KIB}, {"MiB", MIB}, {"GiB", GIB}, {"TiB", 1024 * GIB},
};

/* Uses the largest unit that fits, and one decimal unless it is 0. */
static struct formatted format_in_units(uint64_t value, const struct unit *units, size_t count)
{
    const struct unit *unit = &units[count - 1];
    while (unit > units && value < unit->size) {
        unit--;
    }

    uint64_t whole = value / unit->size;
    unsigned tenths = (unsigned)((value % unit->size * 10 + unit->size / 2) / unit->size);
    whole += tenths / 10;
    tenths %= 10;

    struct formatted result;
    if (tenths == 0) {
        snprintf(result.text, sizeof result.text, "%" PRIu64 "%s", whole, unit->name);
    } else {
        snprintf(result.text, sizeof result.text, "%" PRIu64 ".%u%s", whole, tenths, unit->name);
    }
    return result;
}

struct formatted format_time(uint64_t unix_ns)
{
    if (unix_ns == 0) {
        return (struct formatted){"never"};
    }

    time_t seconds = (time_t)(unix_ns / SECOND);
    struct tm parts;
    gmtime_r(&seconds, &parts);

    struct formatted result;
    size_t length = strftime(result.text, sizeof result.text, "%Y-%m-%dT%H:%M:%S", &parts);
    snprintf(result.text + length, sizeof result.text - length, ".%03uZ",
             (unsigned)(unix_ns % SECOND / MILLISECOND));
    return result;
}

struct formatted format_duration(uint64_t ns)
{
    if (ns == 0) {
        return (struct formatted){"0s"};
    }
    return format_in_units(ns, DURATION_UNITS, COUNT_OF(DURATION_UNITS));
}

struct formatted format_size(uint64_t bytes)
{
    return format_in_units(bytes, SIZE_UNITS, COUNT_OF(SIZE_UNITS));
}
