#include "tests/fuzz/fuzz.h"

#include "base/memory.h"

#include <stdio.h>
#include <stdlib.h>

#define MARKER "<part>"
#define MARKER_SIZE (sizeof MARKER - 1)
#define SEEDS_VARIABLE "FUZZ_SEEDS"
#define FILE_NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789-."
#define FILE_NAME_SIZE 64

/* With FUZZ_SEEDS set, a target only writes its seeds into that folder. */
int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc;
    (void)argv;
    if (getenv(SEEDS_VARIABLE) != NULL) {
        fuzz_make_seeds();
        exit(EXIT_SUCCESS);
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_one(slice_of(data, size));
    return 0;
}

void fuzz_add_seed(struct slice seed)
{
    static unsigned count;
    char path[PATH_SIZE];
    (void)snprintf(path, sizeof path, "%s/seed-%u", getenv(SEEDS_VARIABLE), ++count);

    FILE *file = fopen(path, "wb");
    FUZZ_REQUIRE(file != NULL && seed.size > 0);
    FUZZ_REQUIRE(fwrite(seed.data, seed.size, 1, file) == 1);
    FUZZ_REQUIRE(fclose(file) == 0);
}

void fuzz_fail(const char *file, int line, const char *what)
{
    (void)fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, what);
    abort();
}

void fuzz_touch(struct slice bytes)
{
    void *volatile copy = memory_copy(bytes.data, bytes.size);
    free(copy);
}

void fuzz_put_part(struct buffer *input, struct slice part)
{
    buffer_put_slice(input, part);
    buffer_put(input, MARKER, MARKER_SIZE);
}

bool fuzz_next_part(struct slice *input, struct slice *part)
{
    if (input->size == 0) {
        return false;
    }

    const uint8_t *marker = memmem(input->data, input->size, MARKER, MARKER_SIZE);
    *part = slice_of(input->data, marker == NULL ? input->size : (size_t)(marker - input->data));
    size_t taken = MIN(part->size + MARKER_SIZE, input->size);
    *input = slice_of(input->data + taken, input->size - taken);
    return true;
}

void fuzz_add_folder_as_seed(const struct sim_disk *disk, const char *folder)
{
    struct buffer seed = {0};
    struct sim_file_view view;
    size_t prefix_size = strlen(folder);
    for (size_t at = 0; sim_disk_next_file(disk, &at, &view);) {
        const char *name = strrchr(view.path, '/') + 1;
        bool is_inside =
            name == view.path + prefix_size + 1 && strncmp(view.path, folder, prefix_size) == 0;
        if (is_inside && strcmp(name, "reserve") != 0) {
            buffer_printf(&seed, "%s\n", name);
            fuzz_put_part(&seed, view.bytes);
        }
    }
    fuzz_add_seed(buffer_slice(&seed));
    buffer_free(&seed);
}

void fuzz_fill_folder(struct sim_disk *disk, const char *folder, struct slice input)
{
    struct disk *interface = sim_disk_interface(disk);
    struct error error;
    FUZZ_REQUIRE(interface->make_folder(interface, folder, &error));

    for (struct slice part; fuzz_next_part(&input, &part);) {
        char name[FILE_NAME_SIZE] = "";
        memcpy(name, part.data, MIN(part.size, sizeof name - 1));
        size_t size = strspn(name, FILE_NAME_CHARACTERS);
        if (size > 0 && name[0] != '.' && name[size] == '\n') {
            name[size] = '\0';
            sim_disk_set_file(disk, path_join(folder, name).text,
                              slice_of(part.data + size + 1, part.size - size - 1));
        }
    }
}
