#include "server/http/errand.h"

#include "server/http/call.h"
#include "server/http/transfers.h"
#include "shipper/http/post.h"

#include <stdlib.h>

#define MEMBER_TRIPS_MAX 1024
#define PATIENCE (20 * SECOND)
#define LONG_PATIENCE DAY
#define DOWN_PATIENCE SECOND /* a member without a lease can still answer */
#define PATROL_PERIOD (250 * MILLISECOND)

/* Well below the minute after which the member closes an idle connection. */
#define IDLE_SECONDS_MAX 30L

/* An errand on its way to another node. */
struct trip {
    struct errand *errand;
    struct errands *errands;
    TAILQ_ENTRY(trip) in_errands;
    uint64_t began_at; /* steady ns */

    struct buffer url;
    struct http_target target;
    struct http_post post;
    bool may_repeat;
    bool was_sent;
    bool lacks_room;
};

struct errands {
    struct node *node;
    struct transfers *transfers; /* NULL until the first trip */
    TAILQ_HEAD(, trip) trips;
    struct timer *patrol;
    size_t reply_size; /* of all errands that are not freed */
};

static uint64_t steady_now(const struct errands *errands)
{
    struct env *env = node_env(errands->node);
    return env->steady_ns(env);
}

/* ---- The end ---- */

static void fail(struct errand *errand, const struct error *error)
{
    errand->status = response_status_of(error->code);
    errand->reply.size = 0;
    response_put_json(&errand->reply, response_error(error_code_name(error->code), error->message));
}

static void end_trip(struct trip *trip)
{
    struct errand *errand = trip->errand;
    if (trip->post.handle != NULL) {
        transfers_remove(trip->errands->transfers, trip->post.handle);
    }
    TAILQ_REMOVE(&trip->errands->trips, trip, in_errands);
    http_post_free(&trip->post);
    curl_slist_free_all(trip->target.headers);
    buffer_free(&trip->url);
    free(trip);
    errand->done(errand->request);
}

static void give_up(struct trip *trip, const char *cause)
{
    bool is_in_doubt = trip->was_sent && !trip->may_repeat;
    struct error error;
    error_set(&error, is_in_doubt ? ERROR_UNREACHABLE : ERROR_BUSY,
              "no answer from the member %s: %s; %s", trip->errand->member, cause,
              is_in_doubt ? "the request may have taken effect there" : "try again");
    fail(trip->errand, &error);
    end_trip(trip);
}

static const char *header_of(const struct trip *trip, const char *name)
{
    struct curl_header *header = NULL;
    bool has_it =
        curl_easy_header(trip->post.handle, name, 0, CURLH_HEADER, -1, &header) == CURLHE_OK;
    return has_it && strpbrk(header->value, "\r\n") == NULL ? header->value : "";
}

static void take_result(void *owner, CURLcode result)
{
    struct trip *trip = owner;
    struct errand *errand = trip->errand;
    long status = 0;
    curl_easy_getinfo(trip->post.handle, CURLINFO_RESPONSE_CODE, &status);

    if (trip->lacks_room) {
        give_up(trip, "large replies fill this node's memory for them");
    } else if (status == STATUS_UNAUTHORIZED) {
        trip->was_sent = false;
        give_up(trip, "it refuses the cluster's login, which must be among its `users`");
    } else if (result == CURLE_ABORTED_BY_CALLBACK) {
        give_up(trip, "the connection broke");
    } else if (result != CURLE_OK) {
        give_up(trip,
                trip->post.detail[0] != '\0' ? trip->post.detail : curl_easy_strerror(result));
    } else if (!response_has_status(status) ||
               (status != STATUS_NOT_MODIFIED &&
                strcmp(header_of(trip, "Content-Type"), JSON_TYPE) != 0)) {
        give_up(trip, "what answers at its `advertise-url` is no tombship node");
    } else {
        errand->status = (enum http_status)status;
        buffer_printf(&errand->etag, "%s", header_of(trip, "ETag"));
        end_trip(trip);
    }
}

static bool is_down(const struct errands *errands, const char *name)
{
    struct cluster_view view = cluster_view(node_cluster(errands->node));
    const struct member *member = map_find(view.map, name);
    return member == NULL || (view.has_lease && !roll_is_up(view.roll, member));
}

static void patrol(void *context)
{
    struct errands *errands = context;
    uint64_t now = steady_now(errands);

    struct trip *next = TAILQ_FIRST(&errands->trips);
    while (next != NULL) {
        struct trip *trip = next;
        next = TAILQ_NEXT(trip, in_errands);
        uint64_t age = now - MIN(now, trip->began_at);
        if (age >= (trip->errand->is_long ? LONG_PATIENCE : PATIENCE)) {
            give_up(trip, "it takes too long");
        } else if (age >= DOWN_PATIENCE && is_down(errands, trip->errand->member)) {
            give_up(trip, "it is down");
        }
    }
    if (!TAILQ_EMPTY(&errands->trips)) {
        node_env(errands->node)->timer_start(errands->patrol, PATROL_PERIOD);
    }
}

/* ---- The transfer ---- */

/* As in the pool, only the large replies to reads are refused for the sake of others. */
static size_t take_bytes(const char *bytes, size_t size, size_t count, void *context)
{
    struct trip *trip = context;
    struct errand *errand = trip->errand;
    size_t held = trip->may_repeat ? trip->errands->reply_size : errand->reply.size;
    size_t room = call_of(errand->request)->connection->pool->memory_size_max;

    size *= count;
    if (errand->reply.size + size > HTTP_SMALL_SIZE && held + size > room) {
        trip->lacks_room = true;
        return 0;
    }
    buffer_put(&errand->reply, bytes, size);
    errand->counted_size += size;
    trip->errands->reply_size += size;
    return size;
}

/* libcurl sends a request again when a reused connection dies, which could add to a bin twice. */
// NOLINTNEXTLINE(readability-non-const-parameter): libcurl gives the type
static int before_sending(void *context, char *remote, char *local, int remote_port, int local_port)
{
    (void)remote;
    (void)local;
    (void)remote_port;
    (void)local_port;
    struct trip *trip = context;
    bool is_allowed = trip->may_repeat || !trip->was_sent;
    trip->was_sent = true;
    return is_allowed ? CURL_PREREQFUNC_OK : CURL_PREREQFUNC_ABORT;
}

static void put_url(struct buffer *into, const char *base, const char *target)
{
    size_t size = strlen(base);
    while (size > 0 && base[size - 1] == '/') {
        size--;
    }

    buffer_printf(into, "%.*s", (int)size, base);
    for (const char *at = target; *at != '\0'; at++) {
        if (*at > ' ' && *at <= '~') {
            buffer_put_u8(into, (uint8_t)*at);
        } else {
            buffer_printf(into, "%%%02X", (unsigned char)*at);
        }
    }
    buffer_put_u8(into, 0);
}

static bool add_header(struct trip *trip, const char *line)
{
    struct curl_slist *longer = curl_slist_append(trip->target.headers, line);
    if (longer != NULL) {
        trip->target.headers = longer;
    }
    return longer != NULL;
}

/* To libcurl, "Name:" means no such header, and "Name;" an empty one. */
static bool copy_header(struct trip *trip, const char *name)
{
    const char *value = http_header(trip->errand->request, name);
    if (value == NULL) {
        return true;
    }

    struct buffer line = {0};
    buffer_printf(&line, "%s%s%s", name, value[0] == '\0' ? ";" : ": ", value);
    bool is_added = add_header(trip, (const char *)line.data);
    buffer_free(&line);
    return is_added;
}

static bool add_headers(struct trip *trip, const char *wire_name)
{
    struct buffer mandate = {0};
    mandate_print(&trip->errand->mandate, wire_name, &mandate);
    bool are_added = add_header(trip, (const char *)mandate.data) && add_header(trip, "Expect:") &&
                     copy_header(trip, "If-Match") && copy_header(trip, "If-None-Match");
    buffer_free(&mandate);
    return are_added;
}

static void set_options(struct trip *trip, const struct route *route)
{
    CURL *handle = trip->post.handle;
    struct slice body = trip->errand->body;

    curl_easy_setopt(handle, CURLOPT_PRIVATE, trip);
    curl_easy_setopt(handle, CURLOPT_PATH_AS_IS, 1L); /* a key may be ".." */
    curl_easy_setopt(handle, CURLOPT_MAXAGE_CONN, IDLE_SECONDS_MAX);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, take_bytes);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, trip);
    curl_easy_setopt(handle, CURLOPT_PREREQFUNCTION, before_sending);
    curl_easy_setopt(handle, CURLOPT_PREREQDATA, trip);
    if (strcmp(route->method, "GET") != 0) {
        curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, route->method);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)body.size);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, body.size == 0 ? "" : (const char *)body.data);
    }
}

static bool begin_trip(struct trip *trip, const struct member *member)
{
    const struct call *call = call_of(trip->errand->request);
    const struct config *config = node_config(call->request.node);
    struct error error;

    put_url(&trip->url, member->url, call->connection->message.target);
    trip->target.url = (char *)trip->url.data;
    trip->target.address = trip->errand->member;
    if (trip->errands->transfers == NULL ||
        !add_headers(trip, map_wire_name(config->site, member).text) ||
        !http_post_open(&trip->post, &trip->target, &error) ||
        !http_post_secure(&trip->post, &config->cluster.peers, &config->tls, &error)) {
        return false;
    }

    set_options(trip, call->route);
    return transfers_add(trip->errands->transfers, trip->post.handle);
}

static size_t count_trips(const struct errands *errands, const char *member)
{
    size_t count = 0;
    for (const struct trip *trip = TAILQ_FIRST(&errands->trips); trip != NULL;
         trip = TAILQ_NEXT(trip, in_errands)) {
        count += strcmp(trip->errand->member, member) == 0;
    }
    return count;
}

static void send_away(struct errands *errands, struct errand *errand, const struct member *member)
{
    if (errands->transfers == NULL) {
        errands->transfers = transfers_new(node_system(errands->node), take_result);
    }
    if (TAILQ_EMPTY(&errands->trips)) {
        node_env(errands->node)->timer_start(errands->patrol, PATROL_PERIOD);
    }

    struct trip *trip = memory_new(1, sizeof *trip);
    trip->errand = errand;
    trip->errands = errands;
    trip->began_at = steady_now(errands);
    trip->may_repeat = route_only_reads(call_of(errand->request)->route);
    TAILQ_INSERT_TAIL(&errands->trips, trip, in_errands);

    if (count_trips(errands, member->name) > MEMBER_TRIPS_MAX) {
        give_up(trip, "too many requests wait for it");
    } else if (!begin_trip(trip, member)) {
        give_up(trip, "libcurl cannot set up the transfer");
    }
}

/* ---- One errand ---- */

/* A call of its own, on the client's connection, whose reply goes to the errand. */
static void run_here(struct errand *errand)
{
    const struct call *parent = call_of(errand->request);
    struct call *call = call_new(parent->calls, parent->connection);

    call->request = parent->request;
    call->request.body = errand->body;
    call->request.state = NULL;
    call->request.free_state = NULL;
    call->route = parent->route;
    call->mandate = errand->mandate;
    call->errand = errand;
    for (size_t i = 0; i < ROUTE_PARAMETERS_MAX; i++) {
        if (parent->parameters[i].size > 0) {
            buffer_put_slice(&call->parameters[i], buffer_slice(&parent->parameters[i]));
        }
    }
    call->route->handler(&call->request);
}

void errand_run(struct errand *errand, const struct member *member)
{
    struct http_request *request = errand->request;
    struct call *call = call_of(request);

    /* Two nodes that each kept their turns while they waited for the other would never go on. */
    call_end_turn(call);
    errand->mandate.is_relayed = true;
    errand->mandate.roles = request->roles;
    memcpy(errand->member, member->name, NAME_SIZE);

    if (strcmp(member->name, node_config(request->node)->node_name) == 0) {
        run_here(errand);
    } else {
        send_away(call->calls->errands, errand, member);
    }
}

void errand_free(struct errand *errand)
{
    call_of(errand->request)->calls->errands->reply_size -= errand->counted_size;
    buffer_free(&errand->reply);
    buffer_free(&errand->etag);
}

void errand_pass_reply(const struct errand *errand)
{
    if (errand->etag.size > 0) {
        http_add_header(errand->request, "ETag", (const char *)errand->etag.data);
    }
    http_reply_bytes(errand->request, errand->status, JSON_TYPE, buffer_slice(&errand->reply));
}

json_t *errand_parse_reply(const struct errand *errand)
{
    struct error error;
    return errand->reply.size > HTTP_SMALL_SIZE ? NULL
                                                : json_parse(buffer_slice(&errand->reply), &error);
}

/* ---- All errands ---- */

struct errands *errands_new(struct node *node)
{
    struct env *env = node_env(node);
    struct errands *errands = memory_new(1, sizeof *errands);
    errands->node = node;
    errands->patrol = env->timer_new(env, patrol, errands);
    TAILQ_INIT(&errands->trips);
    return errands;
}

void errands_stop(struct errands *errands)
{
    struct trip *next = TAILQ_FIRST(&errands->trips);
    while (next != NULL) {
        struct trip *trip = next;
        next = TAILQ_NEXT(trip, in_errands);
        give_up(trip, "this node is stopping");
    }
}

void errands_free(struct errands *errands)
{
    transfers_free(errands->transfers);
    node_env(errands->node)->timer_free(errands->patrol);
    free(errands);
}
