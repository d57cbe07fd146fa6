#include "tests/bench/tools/tool.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void tool_fail(const char *what, const char *cause)
{
    fprintf(stderr, "%s: %s: %s\n", program_invocation_short_name, what, cause);
    exit(1);
}

static void parse_one(const char *argument, const struct tool_option *options)
{
    for (; options->name != NULL; options++) {
        size_t length = strlen(options->name);
        if (strncmp(argument, options->name, length) != 0 || argument[length] != '=') {
            continue;
        }

        const char *value = argument + length + 1;
        if (options->text != NULL) {
            *options->text = value;
        } else if (*value != '\0' && value[strspn(value, "0123456789")] == '\0') {
            *options->number = strtoull(value, NULL, 10);
        } else {
            tool_fail(argument, "not a whole number");
        }
        return;
    }
    tool_fail(argument, "no such option");
}

void tool_parse(char **arguments, const struct tool_option *options)
{
    for (; *arguments != NULL; arguments++) {
        parse_one(*arguments, options);
    }
}

uint64_t tool_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

struct timespec tool_time_until(uint64_t time_ns)
{
    uint64_t now = tool_now_ns();
    uint64_t left = time_ns > now ? time_ns - now : 0;
    return (struct timespec){.tv_sec = (time_t)(left / SECOND), .tv_nsec = (long)(left % SECOND)};
}

struct sockaddr_in tool_address(uint64_t port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons((uint16_t)port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
}

void tool_send_at_once(int socket_fd)
{
    setsockopt(socket_fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

int tool_connect(uint64_t port)
{
    int socket_fd = socket(AF_INET, SOCK_STREAM, 0);
    if (socket_fd < 0) {
        return -1;
    }

    struct sockaddr_in address = tool_address(port);
    if (connect(socket_fd, (struct sockaddr *)&address, sizeof address) != 0) {
        close(socket_fd);
        return -1;
    }
    tool_send_at_once(socket_fd);
    return socket_fd;
}
