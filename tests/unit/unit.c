#include "tests/unit/unit.h"

#include "base/memory.h"
#include "base/real_disk.h"

#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#define TIMEOUT_SECONDS 120
#define OPEN_FOLDERS_MAX 16

/* Check hands a test no argument. */
static struct path scratch;

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)kind;
    return walk->level == 0 ? 0 : remove(path);
}

static void empty_scratch(void)
{
    if (nftw(scratch.text, remove_entry, OPEN_FOLDERS_MAX, FTW_DEPTH | FTW_PHYS) != 0) {
        perror(scratch.text);
    }
}

const char *unit_folder(void)
{
    return scratch.text;
}

char *unit_read_text(const char *path)
{
    struct disk disk = real_disk();
    struct buffer text = {0};
    struct error error;
    ck_assert_msg(disk_read_file(&disk, path, MIB, &text, &error), "%s", error.message);
    buffer_put_u8(&text, 0);
    return (char *)text.data;
}

size_t unit_count_in(const char *text, const char *part)
{
    size_t count = 0;
    for (const char *at = strstr(text, part); at != NULL; at = strstr(at + 1, part)) {
        count++;
    }
    return count;
}

int main(void)
{
    const char *temporary = getenv("TMPDIR");
    scratch = path_join(temporary != NULL ? temporary : "/tmp", "tombship-unit-XXXXXX");
    if (mkdtemp(scratch.text) == NULL) {
        perror(scratch.text);
        return EXIT_FAILURE;
    }

    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, TIMEOUT_SECONDS);
    tcase_add_checked_fixture(tests, empty_scratch, NULL);
    unit_add_tests(tests);

    Suite *suite = suite_create(program_invocation_short_name);
    suite_add_tcase(suite, tests);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    bool passed = srunner_ntests_run(runner) > 0 && srunner_ntests_failed(runner) == 0;
    srunner_free(runner);

    empty_scratch();
    return remove(scratch.text) == 0 && passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
