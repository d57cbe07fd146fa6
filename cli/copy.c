#include "cli/copy.h"

#include "base/format.h"

#include <openssl/evp.h>
#include <stdio.h>

static bool copy_bytes(struct copy *copy, const struct copy_source *source, struct file *file,
                       EVP_MD_CTX *hash, struct error *error)
{
    for (uint64_t offset = 0; offset < source->size;) {
        progress_show(&copy->progress, "%s: %s of %s", copy->activity,
                      format_size(copy->done_bytes).text, format_size(copy->total_bytes).text);

        struct slice bytes;
        if (!source->read(source->context, offset, &bytes, error)) {
            return false;
        }
        if (bytes.size == 0 || bytes.size > source->size - offset) {
            return error_set(error, ERROR_DAMAGED, "a file is not of the size that was announced");
        }
        if (!copy->disk->write(file, offset, bytes, error)) {
            return false;
        }

        EVP_DigestUpdate(hash, bytes.data, bytes.size);
        offset += bytes.size;
        copy->done_bytes += bytes.size;
    }
    return copy->disk->sync(file, error);
}

static void finish_hash(EVP_MD_CTX *hash, struct sha256_text *sha256)
{
    uint8_t bytes[SHA256_DIGEST_LENGTH] = {0};

    EVP_DigestFinal_ex(hash, bytes, NULL);
    for (size_t i = 0; i < sizeof bytes; i++) {
        snprintf(&sha256->text[2 * i], sizeof "00", "%02x", bytes[i]);
    }
}

bool copy_file(struct copy *copy, const struct copy_source *source, const char *path,
               struct sha256_text *sha256, struct error *error)
{
    EVP_MD_CTX *hash = EVP_MD_CTX_new();
    if (hash == NULL || EVP_DigestInit_ex(hash, EVP_sha256(), NULL) != 1) {
        EVP_MD_CTX_free(hash);
        return error_set(error, ERROR_UNSUPPORTED, "OpenSSL offers no SHA-256");
    }

    struct file *file = copy->disk->open(copy->disk, path, OPEN_CREATE, error);
    bool copied = file != NULL && copy_bytes(copy, source, file, hash, error);
    if (file != NULL) {
        copy->disk->close(file);
    }

    finish_hash(hash, sha256);
    EVP_MD_CTX_free(hash);
    return copied;
}
