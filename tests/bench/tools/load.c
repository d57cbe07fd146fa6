/* Sends SET or DEL in pipelines over the Redis protocol, and fails at the first error reply.
 *
 * With no `rate`, a connection sends its next pipeline when the last is answered. With one, the
 * loop is open: pipeline n is due at a fixed time, on connection n modulo their number, whatever
 * the server does. Latency counts from that time, so a stall is charged to all that it held up. */
#include "tests/bench/tools/latencies.h"
#include "tests/bench/tools/tool.h"

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <unistd.h>

#define CONNECTIONS_MAX 50
#define DEPTH_MAX 32
#define VALUE_SIZE_MAX 4096
#define COMMAND_SIZE_MAX (VALUE_SIZE_MAX + 128)
#define KEY_DIGITS 12
#define KEY_PREFIX "key:"
#define PREFIX_SIZE (sizeof KEY_PREFIX - 1)
#define PATIENCE (60 * SECOND)

/* Their replies fit in a socket's buffer, so a blocking send cannot deadlock. */
#define UNANSWERED_MAX 4096

struct options {
    uint64_t port;
    uint64_t connections;
    uint64_t depth;
    uint64_t count;       /* of commands; by default, until standard input ends */
    uint64_t rate;        /* commands a second */
    uint64_t first_key;   /* keys are numbered */
    uint64_t random_keys; /* draws among this many keys; 0: takes them in order */
    uint64_t value_size;
    uint64_t ttl_ms;
    uint64_t deletes;      /* 1: DEL in place of SET */
    uint64_t prints_times; /* 1: prints the latencies at the end; needs a rate */
    uint64_t seed;
    const char *prefixes; /* of keys, side by side and used in turn; for hash tags */
};

struct connection {
    int fd;
    uint64_t sent;
    uint64_t answered;
    bool is_within_reply;
};

struct load {
    struct options options;
    struct connection connections[CONNECTIONS_MAX];
    struct latencies latencies;
    int epoll_fd;
    uint64_t start_ns;
    uint64_t last_progress_ns;
    uint64_t sent;
    uint64_t answered;

    /* Each command is a copy of this one, with its own key and value. */
    char model[COMMAND_SIZE_MAX];
    size_t command_size;
    size_t key_end;
    size_t next_prefix; /* its offset */
    size_t value_start;
};

/* SplitMix64 */
static uint64_t draw(struct load *load)
{
    uint64_t bits = load->options.seed += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

static void make_model(struct load *load)
{
    const struct options *options = &load->options;
    char *end = load->model;
    if (options->deletes) {
        end = stpcpy(end, "*2\r\n$3\r\nDEL\r\n");
    } else {
        end += sprintf(end, "*%d\r\n$3\r\nSET\r\n", options->ttl_ms > 0 ? 5 : 3);
    }
    end += sprintf(end, "$%zu\r\n" KEY_PREFIX "%0*d\r\n", PREFIX_SIZE + KEY_DIGITS, KEY_DIGITS, 0);
    load->key_end = (size_t)(end - load->model) - 2;

    if (!options->deletes) {
        end += sprintf(end, "$%" PRIu64 "\r\n", options->value_size);
        load->value_start = (size_t)(end - load->model);
        end = stpcpy(end + options->value_size, "\r\n");
    }
    if (!options->deletes && options->ttl_ms > 0) {
        int digits = snprintf(NULL, 0, "%" PRIu64, options->ttl_ms);
        end += sprintf(end, "$2\r\nPX\r\n$%d\r\n%" PRIu64 "\r\n", digits, options->ttl_ms);
    }
    load->command_size = (size_t)(end - load->model);
}

/* Random letters from a to p, which compress to half. */
static void fill_value(struct load *load, char *value)
{
    for (size_t filled = 0; filled < load->options.value_size; filled += sizeof(uint64_t)) {
        uint64_t letters =
            (draw(load) & UINT64_C(0x0f0f0f0f0f0f0f0f)) + UINT64_C(0x6161616161616161);
        size_t left = load->options.value_size - filled;
        if (left >= sizeof letters) {
            memcpy(value + filled, &letters, sizeof letters);
        } else {
            memcpy(value + filled, &letters, left);
        }
    }
}

static void make_command(struct load *load, char *command)
{
    const struct options *options = &load->options;
    memcpy(command, load->model, load->command_size);

    const char *prefix = options->prefixes + load->next_prefix;
    memcpy(command + load->key_end - KEY_DIGITS - PREFIX_SIZE, prefix, PREFIX_SIZE);
    load->next_prefix = prefix[PREFIX_SIZE] == '\0' ? 0 : load->next_prefix + PREFIX_SIZE;

    uint64_t place = options->random_keys > 0 ? draw(load) % options->random_keys : load->sent;
    uint64_t key = options->first_key + place;
    for (size_t digit = 1; digit <= KEY_DIGITS; digit++, key /= 10) {
        command[load->key_end - digit] = (char)('0' + key % 10);
    }
    if (!options->deletes) {
        fill_value(load, command + load->value_start);
    }
}

static void send_pipeline(struct load *load, struct connection *connection)
{
    char pipeline[DEPTH_MAX * COMMAND_SIZE_MAX];
    size_t size = 0;
    for (uint64_t i = 0; i < load->options.depth && load->sent < load->options.count; i++) {
        make_command(load, pipeline + size);
        size += load->command_size;
        load->sent++;
        connection->sent++;
    }

    for (size_t done = 0; done < size;) {
        ssize_t written = send(connection->fd, pipeline + done, size - done, MSG_NOSIGNAL);
        if (written < 0) {
            tool_fail("send", strerror(errno));
        }
        done += (size_t)written;
    }
}

static uint64_t due_ns(const struct load *load, uint64_t pipeline)
{
    double seconds = (double)(pipeline * load->options.depth) / (double)load->options.rate;
    return load->start_ns + (uint64_t)(seconds * (double)SECOND);
}

/* Returns when to come back, if no reply comes first. */
static uint64_t send_due(struct load *load)
{
    uint64_t now = tool_now_ns();
    while (load->options.rate > 0 && load->sent < load->options.count) {
        uint64_t pipeline = load->sent / load->options.depth;
        struct connection *connection = &load->connections[pipeline % load->options.connections];
        if (due_ns(load, pipeline) > now) {
            return due_ns(load, pipeline);
        }
        if (connection->sent - connection->answered >= UNANSWERED_MAX) {
            break;
        }
        send_pipeline(load, connection);
    }
    return now + SECOND;
}

static void count_reply(struct load *load, struct connection *connection)
{
    if (load->options.prints_times) {
        uint64_t turn = (uint64_t)(connection - load->connections);
        uint64_t pipeline =
            connection->answered / load->options.depth * load->options.connections + turn;
        latencies_add(&load->latencies, due_ns(load, pipeline), load->last_progress_ns);
    }
    connection->answered++;
    load->answered++;
}

/* Each reply to these commands is one line. */
static void read_replies(struct load *load, struct connection *connection)
{
    char bytes[16384];
    ssize_t size = read(connection->fd, bytes, sizeof bytes - 1);
    if (size <= 0) {
        tool_fail("read", size == 0 ? "the server closed the connection" : strerror(errno));
    }
    bytes[size] = '\0';
    load->last_progress_ns = tool_now_ns();

    for (char *next = bytes; *next != '\0'; next++) {
        if (!connection->is_within_reply && *next != (load->options.deletes ? ':' : '+')) {
            next[strcspn(next, "\r")] = '\0';
            tool_fail("the server replied", next);
        }
        connection->is_within_reply = *next != '\n';
        if (*next == '\n') {
            count_reply(load, connection);
        }
    }
    if (load->options.rate == 0 && connection->answered == connection->sent) {
        send_pipeline(load, connection);
    }
}

/* A null connection stands for standard input. */
static void watch(struct load *load, int fd, struct connection *connection)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = connection};
    if (epoll_ctl(load->epoll_fd, EPOLL_CTL_ADD, fd, &event) != 0) {
        tool_fail(connection == NULL ? "standard input" : "epoll", strerror(errno));
    }
}

static void start(struct load *load)
{
    load->epoll_fd = epoll_create1(0);
    watch(load, STDIN_FILENO, NULL);
    for (uint64_t i = 0; i < load->options.connections; i++) {
        load->connections[i].fd = tool_connect(load->options.port);
        if (load->connections[i].fd < 0) {
            tool_fail("connect", strerror(errno));
        }
        watch(load, load->connections[i].fd, &load->connections[i]);
    }

    load->start_ns = tool_now_ns();
    load->last_progress_ns = load->start_ns;
    load->latencies.start_ns = load->start_ns;
    for (uint64_t i = 0; i < load->options.connections && load->options.rate == 0; i++) {
        send_pipeline(load, &load->connections[i]);
    }
}

static void step(struct load *load)
{
    struct epoll_event events[CONNECTIONS_MAX + 1];
    struct timespec timeout = tool_time_until(send_due(load));
    int count = epoll_pwait2(load->epoll_fd, events, CONNECTIONS_MAX + 1, &timeout, NULL);
    if (count < 0 && errno != EINTR) {
        tool_fail("epoll", strerror(errno));
    }

    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr != NULL) {
            read_replies(load, events[i].data.ptr);
        } else {
            load->options.count = load->sent;
            epoll_ctl(load->epoll_fd, EPOLL_CTL_DEL, STDIN_FILENO, NULL);
        }
    }
    if (tool_now_ns() - load->last_progress_ns > PATIENCE) {
        tool_fail("the server", "no reply for a minute");
    }
}

static void check_options(const struct options *options)
{
    if (options->connections < 1 || options->connections > CONNECTIONS_MAX) {
        tool_fail("connections", "out of range");
    }
    if (options->depth < 1 || options->depth > DEPTH_MAX) {
        tool_fail("depth", "out of range");
    }
    if (options->value_size > VALUE_SIZE_MAX) {
        tool_fail("value_size", "too large");
    }
    if (options->prefixes[0] == '\0' || strlen(options->prefixes) % PREFIX_SIZE != 0) {
        tool_fail("prefixes", "each must have 4 bytes");
    }
    if (options->prints_times && options->rate == 0) {
        tool_fail("prints_times", "needs a rate");
    }
}

int main(int argc, char **argv)
{
    (void)argc;
    static struct load load = {.options = {
                                   .connections = CONNECTIONS_MAX,
                                   .depth = DEPTH_MAX,
                                   .count = UINT64_MAX,
                                   .value_size = 100,
                                   .prefixes = KEY_PREFIX,
                               }};
    struct options *options = &load.options;
    const struct tool_option known[] = {
        {"port", .number = &options->port},
        {"count", .number = &options->count},
        {"rate", .number = &options->rate},
        {"first_key", .number = &options->first_key},
        {"connections", .number = &options->connections},
        {"depth", .number = &options->depth},
        {"prefixes", .text = &options->prefixes},
        {"random_keys", .number = &options->random_keys},
        {"value_size", .number = &options->value_size},
        {"ttl_ms", .number = &options->ttl_ms},
        {"deletes", .number = &options->deletes},
        {"prints_times", .number = &options->prints_times},
        {"seed", .number = &options->seed},
        {.name = NULL},
    };
    tool_parse(argv + 1, known);
    check_options(options);

    /* The default slack of 50 us would count as the server's latency. */
    prctl(PR_SET_TIMERSLACK, MICROSECOND);
    make_model(&load);
    start(&load);
    while (load.answered < options->count) {
        step(&load);
    }
    latencies_print(&load.latencies);
    return 0;
}
