/* The real transport against a server on the test's own loop. */
#include "base/hash.h"
#include "shipper/http/post.h"
#include "shipper/http/transport.h"
#include "shipper/wire/envelope.h"
#include "tests/unit/unit.h"

#include <event2/buffer.h>
#include <event2/http.h>
#include <netdb.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define CONNECTIONS 16
#define EXCHANGES 40
#define CLOCK_SPEEDUP 50

static struct fixture {
    struct system *system;
    struct transport *transport;
    struct exchange exchanges[EXCHANGES];
    size_t pending;

    struct evhttp *server;
    int port;
    int status;
    struct slice answer; /* without data: the request's own body */
    size_t batch_size;   /* the server answers when it has this many requests */
    LIST(struct evhttp_request *) held;
    LIST(uint16_t) client_ports;
    size_t requests;
    char path[64];

    uint64_t (*true_steady_ns)(struct env *env);
    sem_t lookup_began;
} the;

/* Takes the place of the system's resolver, and never answers for the one name that a test uses. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **result)
{
    (void)service;
    (void)hints;
    (void)result;
    while (strcmp(name, "hanging.invalid") == 0) {
        sem_post(&the.lookup_began);
        pause();
    }
    return EAI_NONAME;
}

static void note_client(struct evhttp_request *request)
{
    char *host = NULL;
    uint16_t port = 0;
    evhttp_connection_get_peer(evhttp_request_get_connection(request), &host, &port);
    for (size_t i = 0; i < the.client_ports.count; i++) {
        if (the.client_ports.items[i] == port) {
            return;
        }
    }
    LIST_PUSH(the.client_ports, port);
}

static void answer_held(void)
{
    while (the.held.count > 0) {
        struct evhttp_request *request = the.held.items[--the.held.count];
        struct evbuffer *body = evhttp_request_get_input_buffer(request);
        if (the.answer.data != NULL) {
            evbuffer_drain(body, evbuffer_get_length(body));
            evbuffer_add(body, the.answer.data, the.answer.size);
        }
        evhttp_add_header(evhttp_request_get_output_headers(request), "Location", "/moved");
        evhttp_send_reply(request, the.status, "Status", body);
    }
}

static void on_request(struct evhttp_request *request, void *context)
{
    (void)context;
    struct evkeyvalq *headers = evhttp_request_get_input_headers(request);
    ck_assert_int_eq(evhttp_request_get_command(request), EVHTTP_REQ_POST);
    ck_assert_str_eq(evhttp_find_header(headers, "Content-Type"), SHIP_CONTENT_TYPE);
    ck_assert_ptr_null(evhttp_find_header(headers, "Expect"));

    (void)snprintf(the.path, sizeof the.path, "%s", evhttp_request_get_uri(request));
    note_client(request);
    the.requests++;
    LIST_PUSH(the.held, request);
    if (the.held.count == the.batch_size) {
        answer_held();
    }
}

static void start_server(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    ck_assert_int_eq(bind(listener, (struct sockaddr *)&address, size), 0);
    ck_assert_int_eq(listen(listener, SOMAXCONN), 0);
    ck_assert_int_eq(getsockname(listener, (struct sockaddr *)&address, &size), 0);

    the.port = ntohs(address.sin_port);
    the.server = evhttp_new(system_event_base(the.system));
    evhttp_set_gencb(the.server, on_request, NULL);
    ck_assert_int_eq(evhttp_accept_socket(the.server, listener), 0);
}

static void set_up(void)
{
    struct error error;
    (void)signal(SIGPIPE, SIG_IGN);
    curl_global_init(CURL_GLOBAL_DEFAULT);
    the = (struct fixture){.system = system_new(LOG_ERROR, &error), .status = 200, .batch_size = 1};
    sem_init(&the.lookup_began, 0, 0);
    start_server();
}

static void close_transport(void)
{
    if (the.transport != NULL) {
        the.transport->close(the.transport);
        the.transport = NULL;
    }
}

static void tear_down(void)
{
    close_transport();
    answer_held();
    evhttp_free(the.server);
    system_free(the.system);

    for (size_t i = 0; i < EXCHANGES; i++) {
        buffer_free(&the.exchanges[i].message);
        buffer_free(&the.exchanges[i].request);
        buffer_free(&the.exchanges[i].reply);
    }
    free(the.held.items);
    free(the.client_ports.items);
}

static struct transport *transport_to(const char *url, struct error *error)
{
    struct destination_config destination = {0};
    return http_transport_new(the.system, &destination, url, &(struct tls_config){0}, error);
}

static void open_transport(const char *host, const char *path)
{
    char url[128];
    struct error error;
    (void)snprintf(url, sizeof url, "http://%s:%d%s", host, the.port, path);
    the.transport = transport_to(url, &error);
    ck_assert_ptr_nonnull(the.transport);
}

static void on_done(void *context)
{
    (void)context;
    if (--the.pending == 0 && the.transport != NULL) {
        system_stop(the.system);
    }
}

static void send_exchanges(size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        struct exchange *exchange = &the.exchanges[i];
        exchange->message.size = 0;
        exchange->request.size = 0;
        while (exchange->message.size < size) {
            buffer_put_u64(&exchange->message, checksum(slice_of(&i, 1), exchange->message.size));
        }

        exchange->done = on_done;
        the.pending++;
        the.transport->send(the.transport, exchange);
    }
}

static const struct error *exchange_one(size_t size)
{
    send_exchanges(1, size);
    system_run(the.system);
    return &the.exchanges[0].error;
}

START_TEST(a_message_goes_sealed_to_the_ship_path_past_any_proxy_setting)
{
    setenv("http_proxy", "http://proxy.invalid", 1);
    setenv("no_proxy", "", 1);
    open_transport("127.0.0.1", "/behind/");
    ck_assert_int_eq(exchange_one(3 * MIB)->code, ERROR_NONE);
    ck_assert_str_eq(the.path, "/behind/v1/ship");

    struct envelope_codec *codec = envelope_codec_new();
    struct buffer echoed = {0};
    struct error error;
    ck_assert(envelope_open(codec, buffer_slice(&the.exchanges[0].reply), GIB, &echoed, &error));
    ck_assert(slice_equal(buffer_slice(&echoed), buffer_slice(&the.exchanges[0].message)));
    buffer_free(&echoed);
    envelope_codec_free(codec);
}
END_TEST

START_TEST(exchanges_run_side_by_side_on_connections_that_are_kept)
{
    const size_t count = 2 * (size_t)CONNECTIONS;
    the.batch_size = CONNECTIONS;
    open_transport("127.0.0.1", "");

    for (int round = 0; round < 3; round++) {
        send_exchanges(count, 1000);
        system_run(the.system);
        for (size_t i = 0; i < count; i++) {
            const struct exchange *exchange = &the.exchanges[i];
            ck_assert_int_eq(exchange->error.code, ERROR_NONE);
            ck_assert(
                slice_equal(buffer_slice(&exchange->reply), buffer_slice(&exchange->request)));
        }
    }
    ck_assert_uint_eq(the.client_ports.count, CONNECTIONS);
}
END_TEST

static const struct {
    int status;
    enum error_code code;
    const char *body;
    const char *said;
} answers[] = {
    {400, ERROR_NONE, "TSHP refusal", ""},
    {400, ERROR_UNREACHABLE, "bad\nrequest", "HTTP 400: bad\\x0arequest"},
    {307, ERROR_UNREACHABLE, "", "HTTP 307"},
    {413, ERROR_TOO_LARGE, "", "too large"},
    {503, ERROR_UNREACHABLE, "TSHP", "/v1/ship: HTTP 503"},
};

START_TEST(only_success_and_a_sealed_refusal_are_answers)
{
    the.status = answers[_i].status;
    the.answer = slice_of_text(answers[_i].body);
    open_transport("name:secret@127.0.0.1", "");

    const struct error *error = exchange_one(8);
    ck_assert_int_eq(error->code, answers[_i].code);
    ck_assert_msg(strstr(error->message, answers[_i].said) != NULL, "%s", error->message);
    ck_assert_ptr_null(strstr(error->message, "secret"));
    ck_assert_uint_eq(the.requests, 1);
}
END_TEST

START_TEST(a_size_that_is_refused_during_the_upload_is_too_large)
{
    evhttp_set_max_body_size(the.server, KIB);
    evhttp_set_flags(the.server, EVHTTP_SERVER_LINGERING_CLOSE);
    open_transport("127.0.0.1", "");
    ck_assert_int_eq(exchange_one(8 * MIB)->code, ERROR_TOO_LARGE);
    ck_assert_int_eq(exchange_one(8)->code, ERROR_NONE);
}
END_TEST

START_TEST(a_reply_is_capped)
{
    void *huge = memory_new(REPLY_SIZE_MAX + 1, 1);
    the.answer = slice_of(huge, REPLY_SIZE_MAX + 1);
    open_transport("127.0.0.1", "");
    ck_assert_int_eq(exchange_one(8)->code, ERROR_DAMAGED);

    the.answer.size--;
    ck_assert_int_eq(exchange_one(8)->code, ERROR_NONE);
    free(huge);
}
END_TEST

static uint64_t hurried_steady_ns(struct env *env)
{
    return the.true_steady_ns(env) * CLOCK_SPEEDUP;
}

START_TEST(an_exchange_that_gets_no_answer_ends)
{
    struct env *env = system_env(the.system);
    the.true_steady_ns = env->steady_ns;
    env->steady_ns = hurried_steady_ns;
    the.batch_size = SIZE_MAX;
    open_transport("127.0.0.1", "");

    const struct error *error = exchange_one(8);
    ck_assert_int_eq(error->code, ERROR_UNREACHABLE);
    ck_assert_ptr_nonnull(strstr(error->message, "no answer for 10s"));
}
END_TEST

START_TEST(a_name_that_does_not_resolve_is_named)
{
    open_transport("nowhere.invalid", "");
    const struct error *error = exchange_one(8);
    ck_assert_int_eq(error->code, ERROR_UNREACHABLE);
    ck_assert_ptr_nonnull(strstr(error->message, "resolve host: nowhere.invalid"));
}
END_TEST

START_TEST(closing_ends_every_exchange_during_a_lookup_that_hangs)
{
    open_transport("hanging.invalid", "");
    send_exchanges(EXCHANGES, 8);
    sem_wait(&the.lookup_began);

    close_transport();
    ck_assert_uint_eq(the.pending, 0);
    for (size_t i = 0; i < EXCHANGES; i++) {
        ck_assert_int_eq(the.exchanges[i].error.code, ERROR_BUSY);
    }
}
END_TEST

START_TEST(only_an_http_url_is_taken)
{
    static const char *const urls[] = {"", "west:8480", "ftp://west.invalid", "http://a b"};
    for (size_t i = 0; i < COUNT_OF(urls); i++) {
        struct error error;
        ck_assert_ptr_null(transport_to(urls[i], &error));
        ck_assert_int_eq(error.code, ERROR_INVALID);
    }
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_message_goes_sealed_to_the_ship_path_past_any_proxy_setting);
    tcase_add_test(tests, exchanges_run_side_by_side_on_connections_that_are_kept);
    tcase_add_loop_test(tests, only_success_and_a_sealed_refusal_are_answers, 0, COUNT_OF(answers));
    tcase_add_test(tests, a_size_that_is_refused_during_the_upload_is_too_large);
    tcase_add_test(tests, a_reply_is_capped);
    tcase_add_test(tests, an_exchange_that_gets_no_answer_ends);
    tcase_add_test(tests, a_name_that_does_not_resolve_is_named);
    tcase_add_test(tests, closing_ends_every_exchange_during_a_lookup_that_hangs);
    tcase_add_test(tests, only_an_http_url_is_taken);
}
