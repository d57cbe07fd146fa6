/* Writes the files of a backup or a restore: durably, with their checksums, and with progress. */
#pragma once

#include "base/disk.h"
#include "cli/progress.h"

#include <openssl/sha.h>

/* In lower-case hexadecimal, as sha256sum prints it. */
struct sha256_text {
    char text[2 * SHA256_DIGEST_LENGTH + 1];
};

struct copy {
    struct disk *disk;
    struct progress progress;
    const char *activity;
    uint64_t total_bytes;
    uint64_t done_bytes;
};

struct copy_source {
    uint64_t size;
    /* Gives some of the bytes from `offset` on. They last until the next call. */
    bool (*read)(void *context, uint64_t offset, struct slice *bytes, struct error *error);
    void *context;
};

/* Makes the file and syncs it. The caller syncs its folder. */
bool copy_file(struct copy *copy, const struct copy_source *source, const char *path,
               struct sha256_text *sha256, struct error *error);
