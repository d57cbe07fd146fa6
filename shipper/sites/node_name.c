#include "shipper/sites/node_name.h"

#include "base/memory.h"

bool node_name_is_valid(struct slice text)
{
    const uint8_t *slash = text.size == 0 ? NULL : memchr(text.data, '/', text.size);
    if (slash == NULL) {
        return config_is_name(text);
    }
    size_t site_size = (size_t)(slash - text.data);
    return text.size < NAME_SIZE && config_is_name(slice_of(text.data, site_size)) &&
           config_is_name(slice_of(slash + 1, text.size - site_size - 1));
}

bool node_name_is_of_site(const char *name, const char *site)
{
    size_t size = strlen(site);
    return strncmp(name, site, size) == 0 && (name[size] == '\0' || name[size] == '/');
}

bool node_name_read(struct reader *reader, char name[NAME_SIZE])
{
    struct slice text = reader_sized(reader);
    if (text.data == NULL || !node_name_is_valid(text)) {
        reader_fail(reader);
        return false;
    }
    memcpy(name, text.data, text.size);
    name[text.size] = '\0';
    return true;
}

struct site_name node_name_site(const char *name)
{
    struct site_name site = {0};
    memcpy(site.text, name, MIN(strcspn(name, "/"), NAME_SIZE - 1));
    return site;
}
