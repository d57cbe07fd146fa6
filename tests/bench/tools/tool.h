/* What the load generator and the relay share. Both use loopback only, and end when their standard
 * input does, so that neither outlives the benchmark. */
#pragma once

#include <netinet/in.h>
#include <stdint.h>
#include <time.h>

#define MICROSECOND UINT64_C(1000)
#define SECOND UINT64_C(1000000000)

struct tool_option {
    const char *name;
    uint64_t *number;
    const char **text; /* in place of a number */
};

/* Reads arguments of the form NAME=VALUE. `options` ends with a null name. */
void tool_parse(char **arguments, const struct tool_option *options);

_Noreturn void tool_fail(const char *what, const char *cause);

/* CLOCK_MONOTONIC, which is also Python's `time.monotonic`. */
uint64_t tool_now_ns(void);
struct timespec tool_time_until(uint64_t time_ns);

struct sockaddr_in tool_address(uint64_t port);
void tool_send_at_once(int socket_fd);

/* A blocking socket, or -1 with errno set. */
int tool_connect(uint64_t port);
