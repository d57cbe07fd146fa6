/* Output for people. Control characters, marks that reorder text, and bytes that are not UTF-8
 * are printed as \xNN, so no key or message can steer the terminal or forge a line. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "base/memory.h"

#include <jansson.h>
#include <stdio.h>

/* One line on standard output. */
void terminal_say(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* One line on standard error. */
void terminal_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* One line of JSON on standard output. */
void terminal_json(const json_t *value);

/* Fails if anything that was printed on standard output could not be written. */
bool terminal_flush(struct error *error);

/* Spells a key, with its backslashes doubled. The caller frees the result. */
char *terminal_key(struct slice key);

/* The same for a key as JSON gives it. */
char *terminal_json_key(const json_t *key);

/* "1 record", "2 records". Use it in place: `printf("%s", counted(n, "record").text)`. */
struct counted {
    char text[64];
};
struct counted counted(uint64_t count, const char *noun);

/* Aligned columns. A zeroed table is empty and ready. */
struct table {
    LIST(char *) rows;
};

/* Tabs divide the cells, so text from outside goes in the last cell or through terminal_key. */
void table_row(struct table *table, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Prints to standard output, and leaves the table empty. */
void table_print(struct table *table);
