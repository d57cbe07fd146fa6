/* Numbers as people read them. Use a result in place: `printf("%s", format_size(n).text)`. */
#pragma once

#include <stdint.h>

struct formatted {
    char text[40];
};

/* "2030-01-31T08:15:00.250Z", or "never" for 0. */
struct formatted format_time(uint64_t unix_ns);

/* "250us", "1.5s", "2h". */
struct formatted format_duration(uint64_t ns);

/* "512B", "8MiB", "1.2GiB". */
struct formatted format_size(uint64_t bytes);
