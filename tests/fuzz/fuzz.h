/* What the fuzz targets share. Each NAME_fuzz.c defines the first two functions. */
#pragma once

#include "base/buffer.h"
#include "tests/sim/disk.h"

/* Aborts where the product does what it must not. The input is an allocation of its own. */
void fuzz_one(struct slice input);

/* Calls fuzz_add_seed. Seeds are made by the product itself, so they follow its formats. */
void fuzz_make_seeds(void);

void fuzz_add_seed(struct slice seed);

#define FUZZ_REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
_Noreturn void fuzz_fail(const char *file, int line, const char *what);

/* Reads every byte, so that the sanitizer sees a slice that points astray. */
void fuzz_touch(struct slice bytes);

/* An input may hold several parts. A marker divides them, since a length would not survive the
 * fuzzer's insertions. */
void fuzz_put_part(struct buffer *input, struct slice part);
bool fuzz_next_part(struct slice *input, struct slice *part);

/* The files of a folder as an input: a part for each, of its name, a newline and its bytes. */
void fuzz_add_folder_as_seed(const struct sim_disk *disk, const char *folder);
void fuzz_fill_folder(struct sim_disk *disk, const char *folder, struct slice input);
