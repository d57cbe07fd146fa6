#include "base/input.h"

#include <errno.h>
#include <stdio.h>

struct input *input_open(const char *path, struct error *error)
{
    FILE *stream = path == NULL ? stdin : fopen(path, "rbe");
    if (stream == NULL) {
        error_set_errno(error, errno, "cannot open it");
    }
    return (struct input *)stream;
}

void input_close(struct input *input)
{
    FILE *stream = (FILE *)input;
    if (stream != stdin) {
        fclose(stream);
    }
}

bool input_read(struct input *input, void *into, size_t size, size_t *count, struct error *error)
{
    FILE *stream = (FILE *)input;
    *count = fread(into, 1, size, stream);
    return !ferror(stream) || error_set_errno(error, errno, "cannot read it");
}
