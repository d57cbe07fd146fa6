/* The contract of `disk.h`, on the real disk and on the one in memory. */
#include "base/memory.h"
#include "base/memory_disk.h"
#include "base/real_disk.h"
#include "tests/unit/unit.h"

#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

enum disk_kind {
    REAL,
    IN_MEMORY,
    DISK_KINDS,
};

struct rig {
    struct disk real;
    struct disk *disk;
    struct error error;
};

#define EXPECT_DONE(rig, call) ck_assert_msg(call, "%s", (rig)->error.message)
#define EXPECT_FAILURE(rig, call, expected) ck_assert(!(call) && (rig)->error.code == (expected))

static struct path at(const char *name)
{
    return path_join(unit_folder(), name);
}

static void rig_start(struct rig *rig, enum disk_kind kind)
{
    *rig = (struct rig){.real = real_disk()};
    rig->disk = kind == REAL ? &rig->real : memory_disk_new();
    EXPECT_DONE(rig, rig->disk->make_folder(rig->disk, unit_folder(), &rig->error));
}

static void rig_stop(struct rig *rig)
{
    if (rig->disk != &rig->real) {
        memory_disk_free(rig->disk);
    }
}

static struct file *open_file(struct rig *rig, const char *name, enum open_mode mode)
{
    return rig->disk->open(rig->disk, at(name).text, mode, &rig->error);
}

static void save(struct rig *rig, const char *name, const char *text)
{
    EXPECT_DONE(
        rig, disk_replace_file(rig->disk, unit_folder(), name, slice_of_text(text), &rig->error));
}

static void expect_content(struct rig *rig, const char *name, struct slice expected)
{
    struct buffer content = {0};
    EXPECT_DONE(rig, disk_read_file(rig->disk, at(name).text, KIB, &content, &rig->error));
    ck_assert(slice_equal(buffer_slice(&content), expected));
    buffer_free(&content);
}

static void add_name(void *context, const char *name)
{
    buffer_printf(context, "%s", name);
}

static void expect_only_name(struct rig *rig, const char *folder, const char *name)
{
    struct buffer names = {0};
    EXPECT_DONE(rig, rig->disk->list(rig->disk, at(folder).text, add_name, &names, &rig->error));
    ck_assert(slice_equal(buffer_slice(&names), slice_of_text(name)));
    buffer_free(&names);
}

START_TEST(gaps_and_growth_read_as_zeros)
{
    struct rig rig;
    rig_start(&rig, _i);
    struct file *file = open_file(&rig, "a", OPEN_CREATE);
    EXPECT_DONE(&rig, rig.disk->write(file, 0, slice_of_text("abcdef"), &rig.error));
    EXPECT_DONE(&rig, rig.disk->truncate(file, 2, &rig.error));
    EXPECT_DONE(&rig, rig.disk->write(file, 4, slice_of_text("x"), &rig.error));
    EXPECT_DONE(&rig, rig.disk->write(file, 1, slice_of_text("y"), &rig.error));
    EXPECT_DONE(&rig, rig.disk->allocate(file, 7, &rig.error));
    EXPECT_DONE(&rig, rig.disk->allocate(file, 3, &rig.error));
    EXPECT_DONE(&rig, rig.disk->sync(file, &rig.error));
    expect_content(&rig, "a", slice_of("ay\0\0x\0\0", 7));
    rig.disk->close(file);

    rig.disk->close(open_file(&rig, "a", OPEN_CREATE));
    expect_content(&rig, "a", slice_of_text(""));
    rig_stop(&rig);
}
END_TEST

START_TEST(a_read_is_whole_or_fails)
{
    struct rig rig;
    rig_start(&rig, _i);
    save(&rig, "a", "abcd");
    struct file *file = open_file(&rig, "a", OPEN_READ);

    char bytes[3];
    EXPECT_FAILURE(&rig, rig.disk->read(file, 2, bytes, sizeof bytes, &rig.error), ERROR_DAMAGED);
    ck_assert(!rig.disk->read_cached(file, 2, bytes, sizeof bytes));
    ck_assert(!rig.disk->read_cached(file, UINT64_MAX, bytes, sizeof bytes));

    /* A real file system may decline any cached read. */
    if (!rig.disk->read_cached(file, 1, bytes, sizeof bytes)) {
        ck_assert_int_eq(_i, REAL);
        EXPECT_DONE(&rig, rig.disk->read(file, 1, bytes, sizeof bytes, &rig.error));
    }
    ck_assert_mem_eq(bytes, "bcd", sizeof bytes);

    EXPECT_FAILURE(&rig, rig.disk->write(file, 0, slice_of_text("x"), &rig.error), ERROR_IO);
    rig.disk->close(file);
    rig_stop(&rig);
}
END_TEST

START_TEST(a_replaced_or_removed_file_stays_usable_while_open)
{
    struct rig rig;
    rig_start(&rig, _i);
    save(&rig, "a", "old");
    struct file *file = open_file(&rig, "a", OPEN_WRITE);
    save(&rig, "a", "newer");
    expect_content(&rig, "a", slice_of_text("newer"));
    expect_only_name(&rig, "", "a");
    EXPECT_DONE(&rig, rig.disk->remove(rig.disk, at("a").text, &rig.error));
    EXPECT_DONE(&rig, rig.disk->remove(rig.disk, at("a").text, &rig.error));

    char bytes[3];
    EXPECT_DONE(&rig, rig.disk->read(file, 0, bytes, sizeof bytes, &rig.error));
    ck_assert_mem_eq(bytes, "old", sizeof bytes);
    rig.disk->close(file);
    rig_stop(&rig);
}
END_TEST

START_TEST(folders_nest_move_and_go_only_when_empty)
{
    struct rig rig;
    rig_start(&rig, _i);
    EXPECT_DONE(&rig, rig.disk->make_folder(rig.disk, at("a//b/").text, &rig.error));
    EXPECT_DONE(&rig, rig.disk->make_folder(rig.disk, at("a/b").text, &rig.error));
    save(&rig, "a/b/file", "x");
    expect_only_name(&rig, "a", "b");
    EXPECT_FAILURE(&rig, rig.disk->remove(rig.disk, at("a/b").text, &rig.error), ERROR_IO);
    EXPECT_FAILURE(&rig, rig.disk->make_folder(rig.disk, at("a/b/file").text, &rig.error),
                   ERROR_IO);

    EXPECT_DONE(&rig, rig.disk->rename(rig.disk, at("a").text, at("c").text, &rig.error));
    expect_content(&rig, "c/b/file", slice_of_text("x"));
    EXPECT_DONE(&rig, rig.disk->remove(rig.disk, at("c/b/file").text, &rig.error));
    EXPECT_DONE(&rig, rig.disk->remove(rig.disk, at("c/b").text, &rig.error));
    expect_only_name(&rig, "c", "");
    rig_stop(&rig);
}
END_TEST

START_TEST(a_failure_names_its_path_and_kind)
{
    struct rig rig;
    rig_start(&rig, _i);
    EXPECT_FAILURE(&rig, open_file(&rig, "absent", OPEN_WRITE), ERROR_NOT_FOUND);
    ck_assert_ptr_nonnull(strstr(rig.error.message, at("absent").text));
    EXPECT_FAILURE(&rig, open_file(&rig, "absent/a", OPEN_CREATE), ERROR_NOT_FOUND);
    EXPECT_FAILURE(&rig, rig.disk->list(rig.disk, at("absent").text, add_name, NULL, &rig.error),
                   ERROR_NOT_FOUND);
    EXPECT_FAILURE(&rig, open_file(&rig, "", OPEN_READ), ERROR_IO);

    struct buffer content = {0};
    save(&rig, "a", "abcd");
    EXPECT_FAILURE(&rig, disk_read_file(rig.disk, at("a").text, 3, &content, &rig.error),
                   ERROR_TOO_LARGE);
    rig_stop(&rig);
}
END_TEST

START_TEST(a_path_that_is_too_long_is_refused_and_not_shortened)
{
    struct rig rig;
    rig_start(&rig, _i);
    char slashes[PATH_SIZE] = {0};
    memset(slashes, '/', sizeof slashes - 1);
    EXPECT_FAILURE(&rig, rig.disk->remove(rig.disk, at(slashes).text, &rig.error), ERROR_IO);
    ck_assert_ptr_nonnull(strstr(rig.error.message, "too long"));
    EXPECT_FAILURE(&rig, rig.disk->make_folder(rig.disk, at(slashes).text, &rig.error), ERROR_IO);
    rig_stop(&rig);
}
END_TEST

START_TEST(real_files_and_folders_are_private)
{
    struct rig rig;
    rig_start(&rig, REAL);
    umask(0);
    EXPECT_DONE(&rig, rig.disk->make_folder(rig.disk, at("a").text, &rig.error));
    save(&rig, "a/b", "x");

    struct stat status;
    ck_assert(stat(at("a").text, &status) == 0 && (status.st_mode & ACCESSPERMS) == 0700);
    ck_assert(stat(at("a/b").text, &status) == 0 && (status.st_mode & ACCESSPERMS) == 0600);
}
END_TEST

START_TEST(a_named_pipe_is_refused_at_once)
{
    struct rig rig;
    rig_start(&rig, REAL);
    ck_assert_int_eq(mkfifo(at("pipe").text, 0600), 0);
    EXPECT_FAILURE(&rig, open_file(&rig, "pipe", OPEN_READ), ERROR_IO);
}
END_TEST

/* No folder has this mode but those that a test watches. */
#define WATCHED_MODE (S_ISVTX | S_IRWXU | S_IXOTH)

/* Takes the place of the C library's, and gives a watched folder the modification time 0. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int fsync(int descriptor)
{
    struct stat status;
    if (fstat(descriptor, &status) == 0 && (status.st_mode & ALLPERMS) == WATCHED_MODE) {
        futimes(descriptor, (struct timeval[2]){0});
    }
    return (int)syscall(SYS_fsync, descriptor);
}

static bool was_synced(const char *name)
{
    struct stat status;
    return stat(at(name).text, &status) == 0 && status.st_mtime == 0;
}

START_TEST(folders_that_exist_are_made_durable_too)
{
    struct rig rig;
    rig_start(&rig, REAL);
    const char *const names[] = {"a", "a/b", "a/b/c"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        ck_assert(mkdir(at(names[i]).text, 0) == 0 && chmod(at(names[i]).text, WATCHED_MODE) == 0);
    }

    EXPECT_DONE(&rig, rig.disk->make_folder(rig.disk, at("a/b/c").text, &rig.error));
    ck_assert(was_synced("a") && was_synced("a/b"));
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, gaps_and_growth_read_as_zeros, 0, DISK_KINDS);
    tcase_add_loop_test(tests, a_read_is_whole_or_fails, 0, DISK_KINDS);
    tcase_add_loop_test(tests, a_replaced_or_removed_file_stays_usable_while_open, 0, DISK_KINDS);
    tcase_add_loop_test(tests, folders_nest_move_and_go_only_when_empty, 0, DISK_KINDS);
    tcase_add_loop_test(tests, a_failure_names_its_path_and_kind, 0, DISK_KINDS);
    tcase_add_loop_test(tests, a_path_that_is_too_long_is_refused_and_not_shortened, 0, DISK_KINDS);
    tcase_add_test(tests, real_files_and_folders_are_private);
    tcase_add_test(tests, folders_that_exist_are_made_durable_too);
    tcase_add_test(tests, a_named_pipe_is_refused_at_once);
}
