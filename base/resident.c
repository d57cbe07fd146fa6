#include "base/resident.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DECIMAL 10
#define STATM_SIZE 128

uint64_t resident_bytes(void)
{
    int descriptor = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) {
        return 0;
    }

    char text[STATM_SIZE] = {0};
    ssize_t size = read(descriptor, text, sizeof text - 1);
    close(descriptor);

    /* The second number counts the resident pages. */
    const char *second = size > 0 ? strchr(text, ' ') : NULL;
    return second == NULL ? 0 : strtoull(second, NULL, DECIMAL) * (uint64_t)sysconf(_SC_PAGESIZE);
}
