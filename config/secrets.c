#include "config/secrets.h"

#include "base/memory.h"
#include "base/tls.h"
#include "config/fields.h"

#define SECRET_SIZE_MAX MIB /* a bundle of certificates is the largest */

struct reading {
    const struct config *config;
    struct disk *disk;
    struct error *error;
};

static char *take_text(struct buffer *bytes, const char *path, struct error *error)
{
    size_t size = bytes->size;
    buffer_put_u8(bytes, 0);
    char *text = (char *)bytes->data;
    if (strlen(text) != size) {
        error_set(error, ERROR_INVALID, "%s holds a NUL; save it as UTF-8 text", path);
        return NULL;
    }

    while (size > 0 && (text[size - 1] == '\n' || text[size - 1] == '\r')) {
        text[--size] = '\0';
    }

    struct slice secret = slice_without_bom(slice_of(text, size));
    if (secret.size == 0) {
        error_set(error, ERROR_INVALID, "%s is empty", path);
        return NULL;
    }
    return memory_copy_text((const char *)secret.data);
}

/* One secret, without a byte-order mark or line ends at its end. The caller frees it. */
static char *read_text(struct disk *disk, const char *path, struct error *error)
{
    struct buffer bytes = {0};
    char *text = NULL;
    if (disk_read_file(disk, path, SECRET_SIZE_MAX, &bytes, error)) {
        text = take_text(&bytes, path, error);
        explicit_bzero(bytes.data, bytes.size);
    }
    buffer_free(&bytes);
    return text;
}

static bool blame(const struct reading *reading, const char *key, const struct secret *secret)
{
    reading->error->code = ERROR_INVALID;
    return error_wrap(reading->error, "%s:%zu: `%s`", reading->config->path, secret->line, key);
}

static bool read_secret(const struct reading *reading, const char *key, struct secret *secret)
{
    if (secret->path == NULL) {
        return true;
    }
    secret->text = read_text(reading->disk, secret->path, reading->error);
    return secret->text != NULL || blame(reading, key, secret);
}

static bool read_field(void *context, const struct setting *setting, void *field)
{
    if (setting->kind == SETTING_SECRET) {
        return read_secret(context, setting->key, field);
    }

    struct property_list *list = field;
    for (size_t i = 0; setting->kind == SETTING_PROPERTY_FILES && i < list->count; i++) {
        if (!read_secret(context, setting->key, &list->items[i].value)) {
            return false;
        }
    }
    return true;
}

/* `keys` name the settings of the certificate, its key and the authority. */
static bool check_tls(const struct reading *reading, const struct tls_config *tls,
                      const char *const keys[3])
{
    if (tls->ca.text != NULL && !tls_check_certificates(tls->ca.text, reading->error)) {
        return blame(reading, keys[2], &tls->ca);
    }
    if (tls->cert.text == NULL) {
        return true;
    }
    if (!tls_check_certificates(tls->cert.text, reading->error)) {
        return blame(reading, keys[0], &tls->cert);
    }

    SSL_CTX *context = tls_new_listener(tls->cert.text, tls->key.text, NULL, reading->error);
    SSL_CTX_free(context);
    return context != NULL || blame(reading, keys[1], &tls->key);
}

bool secrets_read(struct config *config, struct disk *disk, struct error *error)
{
    static const char *const own_keys[] = {"cert", "key", "ca"};
    static const char *const etcd_keys[] = {"etcd-cert", "etcd-key", "etcd-ca"};
    struct reading reading = {config, disk, error};
    return fields_visit(config, read_field, &reading) &&
           check_tls(&reading, &config->tls, own_keys) &&
           check_tls(&reading, &config->cluster.etcd_tls, etcd_keys);
}
