#include "base/nearest.h"

#include "base/memory.h"

#include <ctype.h>
#include <string.h>

#define NAME_LENGTH_MAX 63

/* Levenshtein's. */
static size_t edit_distance(const char *typed, const char *name)
{
    size_t length = strnlen(name, NAME_LENGTH_MAX);
    size_t row[NAME_LENGTH_MAX + 1] = {0};
    for (size_t j = 0; j <= length; j++) {
        row[j] = j;
    }

    for (size_t i = 0; typed[i] != '\0'; i++) {
        int letter = typed[i] == '_' ? '-' : tolower((unsigned char)typed[i]);
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            size_t replaced = diagonal + (letter != name[j - 1]);
            size_t added_or_dropped = MIN(row[j], row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = MIN(replaced, added_or_dropped);
        }
    }
    return row[length];
}

void nearest_offer(struct nearest *nearest, const char *name)
{
    size_t distance = edit_distance(nearest->typed, name);
    if (distance <= strlen(name) / 2 && (nearest->name == NULL || distance < nearest->distance)) {
        nearest->name = name;
        nearest->distance = distance;
    }
}
