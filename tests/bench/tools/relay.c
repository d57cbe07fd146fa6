/* A TCP relay that delays bytes, and can limit their rate: a long or a slow link.
 *
 * It prints a line once it listens, and again for each byte on standard input: the bytes that it
 * has taken in so far towards the target, and back from it. */
#include "tests/bench/tools/tool.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#define ENDS_MAX 256
#define CHUNK_SIZE_MAX (128 * 1024)
#define QUEUED_SIZE_MAX (64 * 1024 * 1024)
#define DIRECTIONS 2

/* One of size 0 stands for the end of the connection, which is delayed like its bytes. */
struct chunk {
    struct chunk *next;
    uint64_t due_ns;
    size_t size;
    size_t written;
    char bytes[];
};

/* A socket, and what was read from it. End 2n is a client's, and end 2n + 1 leads to the target. */
struct end {
    int fd; /* -1: free */
    bool has_ended;
    struct chunk *first;
    struct chunk *last;
    size_t queued_size;
};

struct relay {
    uint64_t port;
    uint64_t target_port;
    uint64_t delay_us;         /* each way */
    uint64_t bytes_per_second; /* each way, for all connections together; 0: no limit */

    int listener;
    struct end ends[ENDS_MAX];
    size_t end_count;
    uint64_t carried_size[DIRECTIONS];
    uint64_t busy_until_ns[DIRECTIONS];
};

static void start_listening(struct relay *relay)
{
    struct sockaddr_in address = tool_address(relay->port);
    relay->listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    if (relay->listener < 0 ||
        setsockopt(relay->listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(relay->listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(relay->listener, ENDS_MAX) != 0) {
        tool_fail("listen", strerror(errno));
    }
}

static void accept_client(struct relay *relay)
{
    int client = accept(relay->listener, NULL, NULL);
    if (client < 0) {
        return;
    }
    int target = tool_connect(relay->target_port);
    if (target < 0) {
        close(client);
        return;
    }

    size_t number = 0;
    while (number < relay->end_count && relay->ends[number].fd >= 0) {
        number += 2;
    }
    if (number == ENDS_MAX) {
        tool_fail("accept", "too many connections");
    }
    tool_send_at_once(client);
    relay->ends[number] = (struct end){.fd = client};
    relay->ends[number + 1] = (struct end){.fd = target};
    relay->end_count = MAX(relay->end_count, number + 2);
}

static void drop_chunk(struct end *end)
{
    struct chunk *chunk = end->first;
    end->first = chunk->next;
    end->queued_size -= chunk->size;
    free(chunk);
}

static void close_end(struct end *end)
{
    while (end->first != NULL) {
        drop_chunk(end);
    }
    close(end->fd);
    end->fd = -1;
}

static void take_in(struct relay *relay, size_t number)
{
    struct end *end = &relay->ends[number];
    char bytes[CHUNK_SIZE_MAX];
    ssize_t result = recv(end->fd, bytes, sizeof bytes, MSG_DONTWAIT);
    if (result < 0 && errno == EAGAIN) {
        return;
    }
    size_t size = result > 0 ? (size_t)result : 0;
    end->has_ended = size == 0;
    relay->carried_size[number % DIRECTIONS] += size;

    uint64_t sent_ns = tool_now_ns();
    if (relay->bytes_per_second > 0) {
        uint64_t *busy_until_ns = &relay->busy_until_ns[number % DIRECTIONS];
        sent_ns = MAX(sent_ns, *busy_until_ns) + size * SECOND / relay->bytes_per_second;
        *busy_until_ns = sent_ns;
    }

    struct chunk *chunk = malloc(sizeof *chunk + size);
    if (chunk == NULL) {
        tool_fail("relay", "out of memory");
    }
    *chunk = (struct chunk){.due_ns = sent_ns + relay->delay_us * MICROSECOND, .size = size};
    memcpy(chunk->bytes, bytes, size);
    *(end->first == NULL ? &end->first : &end->last->next) = chunk;
    end->last = chunk;
    end->queued_size += size;
}

static void pass_on(struct end *source, struct end *sink)
{
    while (source->first != NULL && source->first->due_ns <= tool_now_ns()) {
        struct chunk *chunk = source->first;
        ssize_t written = send(sink->fd, chunk->bytes + chunk->written,
                               chunk->size - chunk->written, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (written < 0 && errno == EAGAIN) {
            return;
        }
        if (written <= 0) {
            close_end(source);
            close_end(sink);
            return;
        }

        chunk->written += (size_t)written;
        if (chunk->written == chunk->size) {
            drop_chunk(source);
        }
    }
}

/* What to wait for on one end. Lowers `wake_ns` to the next time at which that changes. */
static struct pollfd plan(const struct relay *relay, size_t number, uint64_t *wake_ns)
{
    const struct end *end = &relay->ends[number];
    const struct chunk *outgoing = relay->ends[number ^ 1].first;
    uint64_t busy_until_ns = relay->busy_until_ns[number % DIRECTIONS];
    uint64_t now = tool_now_ns();
    short events = 0;

    if (busy_until_ns > now) {
        *wake_ns = MIN(*wake_ns, busy_until_ns);
    } else if (!end->has_ended && end->queued_size < QUEUED_SIZE_MAX) {
        events |= POLLIN;
    }
    if (outgoing != NULL && outgoing->due_ns > now) {
        *wake_ns = MIN(*wake_ns, outgoing->due_ns);
    } else if (outgoing != NULL) {
        events |= POLLOUT;
    }
    return (struct pollfd){.fd = events == 0 ? -1 : end->fd, .events = events};
}

static void report(const struct relay *relay)
{
    printf("%" PRIu64 " %" PRIu64 "\n", relay->carried_size[0], relay->carried_size[1]);
    fflush(stdout);
}

/* Returns false once standard input has ended. */
static bool step(struct relay *relay)
{
    struct pollfd polls[ENDS_MAX + 2];
    size_t count = relay->end_count;
    uint64_t wake_ns = tool_now_ns() + SECOND;
    for (size_t number = 0; number < count; number++) {
        polls[number] = plan(relay, number, &wake_ns);
    }
    polls[count] = (struct pollfd){.fd = relay->listener, .events = POLLIN};
    polls[count + 1] = (struct pollfd){.fd = STDIN_FILENO, .events = POLLIN};

    struct timespec timeout = tool_time_until(wake_ns);
    if (ppoll(polls, count + 2, &timeout, NULL) < 0 && errno != EINTR) {
        tool_fail("poll", strerror(errno));
    }

    for (size_t number = 0; number < count; number++) {
        bool is_readable = (polls[number].events & POLLIN) && (polls[number].revents & ~POLLOUT);
        if (is_readable && relay->ends[number].fd >= 0) {
            take_in(relay, number);
        }
        pass_on(&relay->ends[number], &relay->ends[number ^ 1]);
    }
    if (polls[count].revents != 0) {
        accept_client(relay);
    }
    if (polls[count + 1].revents != 0) {
        if (read(STDIN_FILENO, &(char){0}, 1) != 1) {
            return false;
        }
        report(relay);
    }
    return true;
}

int main(int argc, char **argv)
{
    (void)argc;
    static struct relay relay;
    const struct tool_option known[] = {
        {"port", .number = &relay.port},
        {"target_port", .number = &relay.target_port},
        {"delay_us", .number = &relay.delay_us},
        {"bytes_per_second", .number = &relay.bytes_per_second},
        {.name = NULL},
    };
    tool_parse(argv + 1, known);

    start_listening(&relay);
    report(&relay);
    while (step(&relay)) {
    }
    return 0;
}
