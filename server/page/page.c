#include "server/page/page.h"

#include "base/memory.h"
#include "server/page/files.h"

static const char *content_type_of(const char *name)
{
    static const struct {
        const char *extension;
        const char *type;
    } types[] = {
        {".html", "text/html; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
        {".svg", "image/svg+xml"},
    };

    const char *extension = strrchr(name, '.');
    for (size_t i = 0; extension != NULL && i < COUNT_OF(types); i++) {
        if (strcmp(extension, types[i].extension) == 0) {
            return types[i].type;
        }
    }
    return "application/octet-stream";
}

bool page_find(const char *name, struct slice *content, const char **content_type)
{
    for (const struct page_file *file = page_files; file->name != NULL; file++) {
        if (strcmp(file->name, name) == 0) {
            *content = slice_of(file->data, file->size);
            *content_type = content_type_of(name);
            return true;
        }
    }
    return false;
}
