/* What a unit test program needs. Tests run from the root of the repository, each in a process of
 * its own; CK_FORK=no keeps them in one, for a debugger. */
#pragma once

#include <check.h>

/* Every NAME_test.c defines this, and calls tcase_add_test for each of its tests. */
void unit_add_tests(TCase *tests);

/* An empty folder, which is removed with all in it when the test ends. */
const char *unit_folder(void);

/* The text of a file of the repository, which the caller frees. */
char *unit_read_text(const char *path);

/* How often `part` is in `text`. */
size_t unit_count_in(const char *text, const char *part);
