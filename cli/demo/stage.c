#include "cli/demo/stage.h"

#include "base/format.h"
#include "cli/terminal.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>

#define PAUSE_NS (20 * MILLISECOND)
#define PATIENCE_NS MINUTE
#define LOG_SIZE_MAX (16 * MIB)
#define LOG_LINES_SHOWN 10

/* Raids run only when the demo asks, and no tombstone is too young, so that each one that stays is
 * held for the other site's sake. */
#define CONFIG_FORMAT                                                                              \
    "node:\n"                                                                                      \
    "  site: %s\n"                                                                                 \
    "  name: %s\n"                                                                                 \
    "  data-dir: %s\n"                                                                             \
    "listen:\n"                                                                                    \
    "  resp: 127.0.0.1:%u\n"                                                                       \
    "  http: 127.0.0.1:%u\n"                                                                       \
    "namespaces:\n"                                                                                \
    "  - name: default\n"                                                                          \
    "    tomb-raider-period: 1h\n"                                                                 \
    "    tomb-raider-eligible-age: 0\n"                                                            \
    "digest-log:\n"                                                                                \
    "  size: 16MiB\n"                                                                              \
    "destinations:\n"                                                                              \
    "  - name: %s\n"                                                                               \
    "    url: http://127.0.0.1:%u\n"

#define KAFKA_CONFIG_FORMAT                                                                        \
    "  - name: kafka\n"                                                                            \
    "    kafka: {brokers: '%s', topic: " DEMO_TOPIC ", create-topic: true, partitions: 1}\n"

#define CLUSTER_CONFIG_FORMAT "cluster: {etcd: ['http://%s'], lease: 2s}\n"

static sigset_t ending_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGQUIT);
    return signals;
}

void stage_block_signals(void)
{
    sigset_t signals = ending_signals();

    sigprocmask(SIG_BLOCK, &signals, NULL);
    /* If it came ignored from the parent, no child could be waited for. */
    signal(SIGCHLD, SIG_DFL);
}

static struct formatted file_name(const char *stem, const char *extension)
{
    struct formatted name;

    snprintf(name.text, sizeof name.text, "%s.%s", stem, extension);
    return name;
}

static bool open_site(struct site *site, struct error *error)
{
    if (!port_reserve(&site->resp, error) || !port_reserve(&site->http, error)) {
        return false;
    }

    snprintf(site->url, sizeof site->url, "http://127.0.0.1:%u", site->http.number);
    site->client = client_new(site->url, error);
    if (site->client == NULL) {
        return false;
    }

    site->relay = relay_new(site->http.number, error);
    return site->relay != NULL;
}

static bool write_config(const struct stage *stage, const struct site *site, struct error *error)
{
    bool is_west = site == &stage->sites[WEST];
    const struct site *other = &stage->sites[is_west ? EAST : WEST];

    struct buffer text = {0};
    buffer_printf(&text, CONFIG_FORMAT, is_west ? "west" : "east", site->name, site->name,
                  site->resp.number, site->http.number, is_west ? "east" : "west",
                  relay_port(other->relay));
    if (stage->broker.program != NULL && is_west) {
        buffer_printf(&text, KAFKA_CONFIG_FORMAT, stage->broker.address);
    }
    if (stage->etcd.program != NULL && !is_west) {
        buffer_printf(&text, CLUSTER_CONFIG_FORMAT, stage->etcd.address);
    }

    bool written =
        disk_replace_file(stage->disk, stage->scratch.folder.text,
                          file_name(site->name, "yaml").text, buffer_slice(&text), error);
    buffer_free(&text);
    return written;
}

static bool start_service(struct stage *stage, struct service_process *service, struct error *error)
{
    if (service->program == NULL) {
        return true;
    }

    struct path program;
    if (!scratch_find_program(service->program, &program, error) ||
        !port_reserve_pair(service->ports, error)) {
        return false;
    }

    snprintf(service->address, sizeof service->address, "127.0.0.1:%u", service->ports[0].number);
    const char *arguments[] = {program.text, strchr(service->address, ':') + 1, service->name,
                               NULL};
    return scratch_spawn(&stage->scratch, arguments, file_name(service->name, "log").text,
                         &service->process, error);
}

static void kill_process(pid_t *process)
{
    if (*process != 0) {
        /* It leads a group of its own, as soon as it has run. */
        kill(-*process, SIGKILL);
        kill(*process, SIGKILL);
        waitpid(*process, NULL, 0);
        *process = 0;
    }
}

static void close_service(struct service_process *service)
{
    kill_process(&service->process);
    port_release(&service->ports[0]);
    port_release(&service->ports[1]);
}

static void name_all(struct stage *stage)
{
    static const char *const lone[] = {"west", "east"};
    static const char *const clustered[SITE_COUNT_MAX] = {"west", "e1", "e2", "e3"};
    bool has_cluster = stage->etcd.program != NULL;

    stage->site_count = has_cluster ? COUNT_OF(clustered) : COUNT_OF(lone);
    for (size_t i = 0; i < stage->site_count; i++) {
        stage->sites[i].name = has_cluster ? clustered[i] : lone[i];
    }
    stage->etcd.name = "etcd";
    stage->broker.name = "kafka";
}

bool stage_open(struct stage *stage, struct error *error)
{
    name_all(stage);

    bool ok = scratch_find_self(&stage->program, error) &&
              scratch_open(&stage->scratch, "tombship-demo-", error);
    for (size_t i = 0; ok && i < stage->site_count; i++) {
        ok = open_site(&stage->sites[i], error);
    }
    ok = ok && start_service(stage, &stage->etcd, error) &&
         start_service(stage, &stage->broker, error);
    for (size_t i = 0; ok && i < stage->site_count; i++) {
        ok = write_config(stage, &stage->sites[i], error);
    }
    return ok;
}

void stage_close(struct stage *stage)
{
    for (size_t i = 0; i < stage->site_count; i++) {
        struct site *site = &stage->sites[i];

        stage_kill(site);
        relay_free(site->relay);
        port_release(&site->resp);
        port_release(&site->http);
        if (site->client != NULL) {
            client_free(site->client);
        }
    }

    close_service(&stage->etcd);
    close_service(&stage->broker);
    scratch_close(&stage->scratch);
}

void stage_kill(struct site *site)
{
    kill_process(&site->process);
}

static bool has_ended(pid_t *process, int *status)
{
    if (*process == 0 || waitpid(*process, status, WNOHANG) != *process) {
        return false;
    }
    *process = 0;
    return true;
}

static bool explain_end(const char *name, int status, struct error *error)
{
    if (WIFSIGNALED(status)) {
        return error_set(error, ERROR_IO, "%s was ended by signal %d", name, WTERMSIG(status));
    }
    return error_set(error, ERROR_IO, "%s ended with status %d", name, WEXITSTATUS(status));
}

static bool sleep_unless_interrupted(struct stage *stage, struct error *error)
{
    sigset_t signals = ending_signals();

    if (sigtimedwait(&signals, NULL, &(struct timespec){.tv_nsec = PAUSE_NS}) > 0) {
        stage->was_interrupted = true;
        return error_set(error, ERROR_BUSY, "interrupted");
    }
    return true;
}

bool stage_pause(struct stage *stage, struct error *error)
{
    if (!sleep_unless_interrupted(stage, error)) {
        return false;
    }

    int status = 0;
    for (size_t i = 0; i < stage->site_count; i++) {
        if (has_ended(&stage->sites[i].process, &status)) {
            return explain_end(stage->sites[i].name, status, error);
        }
    }
    if (has_ended(&stage->etcd.process, &status)) {
        return explain_end(stage->etcd.name, status, error);
    }
    return !has_ended(&stage->broker.process, &status) ||
           explain_end(stage->broker.name, status, error);
}

bool stage_await(struct stage *stage, bool (*attempt)(void *context, struct error *error),
                 void *context, struct error *error)
{
    uint64_t deadline_ns = stage->env->steady_ns(stage->env) + PATIENCE_NS;

    while (!attempt(context, error)) {
        if (stage->env->steady_ns(stage->env) > deadline_ns) {
            return error_wrap(error, "gave up after %s", format_duration(PATIENCE_NS).text);
        }
        if (!stage_pause(stage, error)) {
            return false;
        }
    }
    return true;
}

bool stage_stop(struct stage *stage, struct site *site, struct error *error)
{
    uint64_t deadline_ns = stage->env->steady_ns(stage->env) + PATIENCE_NS;
    int status = 0;

    kill(site->process, SIGTERM);
    while (!has_ended(&site->process, &status)) {
        if (stage->env->steady_ns(stage->env) > deadline_ns) {
            return error_set(error, ERROR_BUSY, "%s does not stop", site->name);
        }
        if (!sleep_unless_interrupted(stage, error)) {
            return false;
        }
    }
    return status == 0 || explain_end(site->name, status, error);
}

static bool is_ready(void *context, struct error *error)
{
    struct site *site = context;
    struct slice reply;

    client_begin(site->client, "GET", "/readyz");
    return client_send_for_bytes(site->client, &reply, error) ||
           error_wrap(error, "%s is not ready", site->name);
}

bool stage_start_sites(struct stage *stage, struct error *error)
{
    for (size_t i = 0; i < stage->site_count; i++) {
        struct site *site = &stage->sites[i];
        struct formatted config = file_name(site->name, "yaml");
        const char *arguments[] = {stage->program.text, "serve", "--config", config.text, NULL};

        if (site->process == 0 &&
            !scratch_spawn(&stage->scratch, arguments, file_name(site->name, "log").text,
                           &site->process, error)) {
            return false;
        }
    }

    for (size_t i = 0; i < stage->site_count; i++) {
        if (!stage_await(stage, is_ready, &stage->sites[i], error)) {
            return false;
        }
    }
    return true;
}

bool stage_set_link_cut(struct stage *stage, bool is_cut, struct error *error)
{
    return relay_set_cut(stage->sites[EAST].relay, is_cut, error) &&
           relay_set_cut(stage->sites[WEST].relay, is_cut, error);
}

static void print_last_lines(struct buffer *log)
{
    size_t start = log->size;
    for (size_t endings = 0; start > 0; start--) {
        if (log->data[start - 1] == '\n' && endings++ == LOG_LINES_SHOWN) {
            break;
        }
    }

    buffer_put_u8(log, '\0');
    char *rest = (char *)log->data + start;
    while (rest != NULL && *rest != '\0') {
        terminal_note("  %s", strsep(&rest, "\n"));
    }
}

static void print_log(const struct stage *stage, const char *name)
{
    struct path path = path_join(stage->scratch.folder.text, file_name(name, "log").text);
    struct buffer log = {0};
    struct error ignored;

    if (disk_read_file(stage->disk, path.text, LOG_SIZE_MAX, &log, &ignored)) {
        terminal_note("The log of %s ends:", name);
        print_last_lines(&log);
    }
    buffer_free(&log);
}

void stage_print_logs(const struct stage *stage)
{
    if (stage->scratch.janitor == 0) {
        return;
    }
    for (size_t i = 0; i < stage->site_count; i++) {
        print_log(stage, stage->sites[i].name);
    }
    print_log(stage, stage->etcd.name);
    print_log(stage, stage->broker.name);
}
