#include "cli/manifest.h"

#include "base/memory.h"
#include "cli/fields.h"
#include "config/config.h"
#include "server/json.h"

#include <inttypes.h>

#define MANIFEST_NAME "manifest.json"
#define MANIFEST_FORMAT 1
#define MANIFEST_SIZE_MAX (256 * MIB)

json_t *manifest_new(const json_t *status)
{
    return json_pack("{s:i, s:s, s:s, s:s, s:o, s:[]}", "format", MANIFEST_FORMAT, "site",
                     field_text(status, "site"), "node", field_text(status, "node"), "version",
                     field_text(status, "version"), "taken_at",
                     json_time(field_count(status, "time")), "namespaces");
}

bool manifest_write(struct disk *disk, const char *folder, const json_t *manifest,
                    struct error *error)
{
    struct buffer text = {0};
    json_print(manifest, &text);
    buffer_put_u8(&text, '\n');

    bool written = disk_replace_file(disk, folder, MANIFEST_NAME, buffer_slice(&text), error);
    buffer_free(&text);
    return written;
}

static bool has_plain_name(const json_t *object)
{
    return config_is_name(slice_of_text(field_text(object, "name")));
}

bool manifest_check_files(const json_t *namespace, struct error *error)
{
    if (!json_is_array(json_object_get(namespace, "files"))) {
        return error_set(error, ERROR_DAMAGED, "a list of files is missing");
    }

    const json_t *file = NULL;
    FOR_EACH_IN_FIELD (file, namespace, "files") {
        if (!has_plain_name(file) || !json_is_integer(json_object_get(file, "size"))) {
            return error_set(error, ERROR_DAMAGED, "the file '%s' has a bad name or size",
                             field_text(file, "name"));
        }
    }
    return true;
}

static bool check(const json_t *manifest, struct error *error)
{
    uint64_t format = field_count(manifest, "format");
    if (format > MANIFEST_FORMAT) {
        return error_set(error, ERROR_UNSUPPORTED,
                         "it has format %" PRIu64 ", and this program reads format %d; restore it "
                         "with a newer tombship",
                         format, MANIFEST_FORMAT);
    }
    if (format == 0 || json_array_size(json_object_get(manifest, "namespaces")) == 0) {
        return error_set(error, ERROR_DAMAGED, "it is not the manifest of a tombship backup");
    }

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, manifest, "namespaces") {
        if (!has_plain_name(namespace)) {
            return error_set(error, ERROR_DAMAGED, "the namespace '%s' has a bad name",
                             field_text(namespace, "name"));
        }
        if (!manifest_check_files(namespace, error)) {
            return false;
        }
    }
    return true;
}

json_t *manifest_read(struct disk *disk, const char *folder, struct error *error)
{
    struct path path = path_join(folder, MANIFEST_NAME);
    struct buffer text = {0};
    if (!disk_read_file(disk, path.text, MANIFEST_SIZE_MAX, &text, error)) {
        if (error->code == ERROR_NOT_FOUND) {
            error_wrap(error, "%s is not a backup, or one that never finished", folder);
        }
        buffer_free(&text);
        return NULL;
    }

    json_auto_t *manifest = json_parse(buffer_slice(&text), error);
    buffer_free(&text);
    if (manifest == NULL) {
        error->code = ERROR_DAMAGED;
    } else if (check(manifest, error)) {
        return json_incref(manifest);
    }

    error_wrap(error, "cannot use %s", path.text);
    return NULL;
}

uint64_t manifest_namespace_size(const json_t *namespace)
{
    uint64_t size = 0;
    const json_t *file = NULL;

    FOR_EACH_IN_FIELD (file, namespace, "files") {
        size += field_count(file, "size");
    }
    return size;
}

uint64_t manifest_size(const json_t *manifest)
{
    uint64_t size = 0;
    const json_t *namespace = NULL;

    FOR_EACH_IN_FIELD (namespace, manifest, "namespaces") {
        size += manifest_namespace_size(namespace);
    }
    return size;
}

json_t *manifest_summary(const json_t *manifest, const char *folder)
{
    json_t *names = json_array();
    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, manifest, "namespaces") {
        json_array_append(names, json_object_get(namespace, "name"));
    }

    return json_pack("{s:o, s:s, s:o, s:o, s:o}", "folder", json_text(folder), "site",
                     field_text(manifest, "site"), "taken_at",
                     json_time(field_count(manifest, "taken_at")), "namespaces", names, "bytes",
                     json_count(manifest_size(manifest)));
}
