#include "config/quantity.h"

#include "base/env.h"
#include "base/memory.h"
#include "config/config.h"

#include <ctype.h>

#define DIGITS_LIMIT (UINT64_MAX / 10 - 1)
#define THOUSAND UINT64_C(1000)

struct unit {
    const char *name;
    uint64_t size;
};

static const struct unit DURATION_UNITS[] = {
    {"us", MICROSECOND}, {"ms", MILLISECOND}, {"s", SECOND}, {"m", MINUTE}, {"h", HOUR}, {"d", DAY},
};

/* No "K", "M" or "G": programs disagree on whether they count in 1000 or 1024. */
static const struct unit SIZE_UNITS[] = {
    {"", 1},
    {"B", 1},
    {"KiB", KIB},
    {"MiB", MIB},
    {"GiB", GIB},
    {"TiB", 1024 * GIB},
    {"KB", THOUSAND},
    {"MB", 1000 * THOUSAND},
    {"GB", 1000000 * THOUSAND},
    {"TB", 1000000000 * THOUSAND},
};

/* The value is digits / divisor. */
struct decimal {
    uint64_t digits;
    uint64_t divisor;
    const char *unit;
};

static bool parse_decimal(const char *text, struct decimal *number)
{
    *number = (struct decimal){.divisor = 1};
    if (!isdigit((unsigned char)*text)) {
        return false;
    }

    for (bool in_fraction = false;; text++) {
        if (*text == '.' && !in_fraction && isdigit((unsigned char)text[1])) {
            in_fraction = true;
            continue;
        }
        if (!isdigit((unsigned char)*text)) {
            number->unit = text + strspn(text, " ");
            return true;
        }
        if (number->digits > DIGITS_LIMIT || number->divisor > DIGITS_LIMIT) {
            return false;
        }
        number->digits = 10 * number->digits + (uint64_t)(*text - '0');
        number->divisor *= in_fraction ? 10 : 1;
    }
}

/* Rounds up, so that a tiny value never turns into 0, which often means "off". */
static bool scale(const struct decimal *number, uint64_t unit_size, uint64_t *result)
{
    __uint128_t product = (__uint128_t)number->digits * unit_size;
    __uint128_t value = (product + number->divisor - 1) / number->divisor;
    if (value > UINT64_MAX) {
        return false;
    }
    *result = (uint64_t)value;
    return true;
}

bool config_parse_duration(const char *text, uint64_t bare_unit_ns, uint64_t *ns)
{
    struct decimal number;
    if (!parse_decimal(text, &number)) {
        return false;
    }
    for (size_t i = 0; i < COUNT_OF(DURATION_UNITS); i++) {
        if (strcmp(number.unit, DURATION_UNITS[i].name) == 0) {
            return scale(&number, DURATION_UNITS[i].size, ns);
        }
    }
    return number.unit[0] == '\0' && scale(&number, bare_unit_ns, ns);
}

bool quantity_parse_size(const char *text, uint64_t *bytes)
{
    struct decimal number;
    if (!parse_decimal(text, &number)) {
        return false;
    }
    for (size_t i = 0; i < COUNT_OF(SIZE_UNITS); i++) {
        const struct unit *unit = &SIZE_UNITS[i];
        if (strcasecmp(number.unit, unit->name) == 0) {
            return (unit->size > 1 || number.divisor == 1) && scale(&number, unit->size, bytes);
        }
    }
    return false;
}

bool quantity_parse_percent(const char *text, uint64_t *percent)
{
    struct decimal number;
    return parse_decimal(text, &number) && number.divisor == 1 &&
           (number.unit[0] == '\0' || strcmp(number.unit, "%") == 0) && scale(&number, 1, percent);
}
