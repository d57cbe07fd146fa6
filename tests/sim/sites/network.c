#include "tests/sim/sites/network.h"

#include "base/hash.h"
#include "base/memory.h"
#include "shipper/wire/envelope.h"

#include <stdlib.h>
#include <sys/queue.h>

#define CAPTURES_MAX 96
#define NARROW_SIZE_MAX 1600
#define LATENCY_MIN_NS (200 * MICROSECOND)
#define LATENCY_MAX_NS (8 * MILLISECOND)
#define STORM_LATENCY_NS (300 * MILLISECOND)
#define STORM_STRAGGLER_NS (8 * SECOND)

struct connection {
    struct transport transport;
    struct network *network;
    int from;
    int to;
};

/* An exchange that waits for its reply. */
struct call {
    TAILQ_ENTRY(call) in_network;
    struct connection *connection;
    struct exchange *exchange;
    uint64_t number;
    struct sim_event failure;
};

/* A request on its way, which then turns into its reply. */
struct packet {
    TAILQ_ENTRY(packet) in_network;
    struct network *network;
    int from;
    int to;
    uint64_t call_number; /* 0: nobody waits for the reply */
    bool is_held;
    struct buffer bytes;
    struct sim_event arrival;
};

struct capture {
    int from;
    int to;
    struct buffer bytes;
};

struct link {
    enum weather weather;
    uint64_t sound_since;
};

struct network {
    struct story *story;
    struct sim_random random;
    struct envelope_codec *codec;
    struct shipper *receivers[SITES_MAX];
    uint64_t paused_until[SITES_MAX];
    struct link links[SITES_MAX][SITES_MAX];

    TAILQ_HEAD(, call) calls;
    TAILQ_HEAD(, packet) packets;
    uint64_t call_count;
    struct capture captures[CAPTURES_MAX]; /* an even sample of all requests */
};

static void end_call(struct call *call, enum error_code code)
{
    struct connection *connection = call->connection;
    struct network *network = connection->network;
    struct link *link = &network->links[connection->from][connection->to];
    struct exchange *exchange = call->exchange;

    scheduler_cancel(network->story->scheduler, &call->failure);
    TAILQ_REMOVE(&network->calls, call, in_network);
    free(call);

    if (code != ERROR_NONE || link->weather != WEATHER_CALM) {
        link->sound_since = 0;
    } else if (link->sound_since == 0) {
        link->sound_since = story_now(network->story);
    }

    exchange->error.code = ERROR_NONE;
    if (code != ERROR_NONE) {
        error_set(&exchange->error, code, "the request to %s failed as %s",
                  site_name(connection->to), error_code_name(code));
    }
    exchange->done(exchange->context);
}

static void fail_call(void *context)
{
    end_call(context, ERROR_UNREACHABLE);
}

/* Returns whether the event must wait for the end of a site's pause. */
static bool postpone(struct network *network, int site, struct sim_event *event)
{
    uint64_t now = story_now(network->story);
    if (now >= network->paused_until[site]) {
        return false;
    }
    uint64_t turn = sim_random_below(&network->random, 40 * MICROSECOND);
    scheduler_add(network->story->scheduler, event, network->paused_until[site] - now + turn);
    return true;
}

static void time_out(void *context)
{
    struct call *call = context;
    if (!postpone(call->connection->network, call->connection->from, &call->failure)) {
        fail_call(call);
    }
}

static void refuse_size(void *context)
{
    end_call(context, ERROR_TOO_LARGE);
}

static struct call *find_call(struct network *network, uint64_t number)
{
    struct call *call = TAILQ_FIRST(&network->calls);
    while (call != NULL && call->number != number) {
        call = TAILQ_NEXT(call, in_network);
    }
    return call;
}

static void free_packet(struct packet *packet)
{
    scheduler_cancel(packet->network->story->scheduler, &packet->arrival);
    TAILQ_REMOVE(&packet->network->packets, packet, in_network);
    buffer_free(&packet->bytes);
    free(packet);
}

static uint64_t draw_latency(struct network *network, enum weather weather)
{
    uint64_t most = LATENCY_MAX_NS;
    if (weather == WEATHER_SLOW) {
        return NETWORK_SLOW_NS;
    }
    if (weather == WEATHER_STORMY) {
        most = sim_random_chance(&network->random, 10) ? STORM_STRAGGLER_NS : STORM_LATENCY_NS;
    }
    return sim_random_between(&network->random, LATENCY_MIN_NS, most);
}

static void launch(struct packet *packet, enum weather weather)
{
    struct network *network = packet->network;
    struct outcome *outcome = &network->story->outcome;

    outcome->activity[ACTIVITY_MESSAGES]++;
    outcome->activity[ACTIVITY_MESSAGE_BYTES] += packet->bytes.size;
    outcome->fingerprint =
        checksum(buffer_slice(&packet->bytes), outcome->fingerprint + story_now(network->story));
    scheduler_add(network->story->scheduler, &packet->arrival, draw_latency(network, weather));
}

static bool storm_strikes(struct network *network, enum weather weather)
{
    return weather == WEATHER_STORMY && sim_random_chance(&network->random, 15);
}

static void deliver_reply(void *context)
{
    struct packet *packet = context;
    struct call *call = find_call(packet->network, packet->call_number);

    if (postpone(packet->network, packet->from, &packet->arrival)) {
        return;
    }
    if (call != NULL) {
        call->exchange->reply.size = 0;
        buffer_put_slice(&call->exchange->reply, buffer_slice(&packet->bytes));
        end_call(call, ERROR_NONE);
    }
    free_packet(packet);
}

static void send_reply(void *context, struct slice reply, bool understood)
{
    struct packet *packet = context;
    struct network *network = packet->network;
    enum weather weather = network->links[packet->from][packet->to].weather;

    if (!understood) {
        finding_set(&network->story->outcome.finding, VIOLATION_STUCK,
                    "%s cannot parse a request of %s", site_name(packet->to),
                    site_name(packet->from));
    }
    if (network->receivers[packet->to] == NULL || weather == WEATHER_REPLIES_LOST ||
        storm_strikes(network, weather)) {
        free_packet(packet);
        return;
    }

    packet->bytes.size = 0;
    buffer_put_slice(&packet->bytes, reply);
    packet->arrival.fire = deliver_reply;
    launch(packet, weather);
}

static void deliver_request(void *context)
{
    struct packet *packet = context;
    struct shipper *receiver = packet->network->receivers[packet->to];

    if (postpone(packet->network, packet->to, &packet->arrival)) {
        return;
    }
    if (receiver != NULL) {
        shipper_receive(receiver, "", buffer_slice(&packet->bytes), send_reply, packet);
        return;
    }

    struct call *call = find_call(packet->network, packet->call_number);
    free_packet(packet);
    if (call != NULL) {
        time_out(call);
    }
}

static struct packet *new_request(struct network *network, int from, int to, struct slice bytes)
{
    struct packet *packet = memory_new(1, sizeof *packet);
    packet->network = network;
    packet->from = from;
    packet->to = to;
    packet->arrival = (struct sim_event){.fire = deliver_request, .context = packet};
    buffer_put_slice(&packet->bytes, bytes);
    TAILQ_INSERT_TAIL(&network->packets, packet, in_network);
    return packet;
}

static void capture(struct network *network, int from, int to, struct slice bytes)
{
    uint64_t place = network->call_count - 1;
    if (place >= CAPTURES_MAX) {
        place = sim_random_below(&network->random, network->call_count);
    }
    if (place < CAPTURES_MAX) {
        struct capture *kept = &network->captures[place];
        kept->from = from;
        kept->to = to;
        kept->bytes.size = 0;
        buffer_put_slice(&kept->bytes, bytes);
    }
}

static struct call *new_call(struct connection *connection, struct exchange *exchange)
{
    struct network *network = connection->network;
    struct call *call = memory_new(1, sizeof *call);

    call->connection = connection;
    call->exchange = exchange;
    call->number = ++network->call_count;
    call->failure = (struct sim_event){.fire = time_out, .context = call};
    TAILQ_INSERT_TAIL(&network->calls, call, in_network);
    return call;
}

static void dispatch(const struct call *call, struct slice bytes, enum weather weather)
{
    struct network *network = call->connection->network;
    int from = call->connection->from;
    int to = call->connection->to;

    struct packet *packet = new_request(network, from, to, bytes);
    packet->call_number = call->number;
    packet->is_held = weather == WEATHER_HELD;
    if (!packet->is_held) {
        launch(packet, weather);
    }

    /* Either reply may come first, as when libcurl sends a request again. */
    if (storm_strikes(network, weather)) {
        struct packet *twin = new_request(network, from, to, bytes);
        twin->call_number = call->number;
        launch(twin, weather);
    }
}

static void send_request(struct transport *transport, struct exchange *exchange)
{
    struct connection *connection = (struct connection *)transport;
    struct network *network = connection->network;
    int from = connection->from;
    int to = connection->to;
    enum weather weather = network->links[from][to].weather;

    if (exchange->request.size == 0) {
        envelope_seal(network->codec, buffer_slice(&exchange->message), &exchange->request);
    }
    struct slice bytes = buffer_slice(&exchange->request);

    struct call *call = new_call(connection, exchange);
    scheduler_add(network->story->scheduler, &call->failure,
                  weather == WEATHER_REFUSED ? LATENCY_MAX_NS : NETWORK_TIMEOUT_NS);
    if (network->receivers[from] == NULL) {
        return;
    }

    if (weather == WEATHER_NARROW && envelope_message_size(bytes) > NARROW_SIZE_MAX) {
        call->failure.fire = refuse_size;
        scheduler_add(network->story->scheduler, &call->failure, LATENCY_MIN_NS);
        return;
    }

    capture(network, from, to, bytes);
    if (weather == WEATHER_REFUSED || weather == WEATHER_REQUESTS_LOST ||
        storm_strikes(network, weather)) {
        return;
    }

    dispatch(call, bytes, weather);
}

static struct call *first_call(const struct connection *connection)
{
    struct call *call = TAILQ_FIRST(&connection->network->calls);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot see TAILQ_REMOVE change the head */
    while (call != NULL && call->connection != connection) {
        call = TAILQ_NEXT(call, in_network);
    }
    return call;
}

static void close_connection(struct transport *transport)
{
    struct connection *connection = (struct connection *)transport;

    for (struct call *call = first_call(connection); call != NULL; call = first_call(connection)) {
        fail_call(call);
    }
    free(connection);
}

struct network *network_new(struct story *story)
{
    struct network *network = memory_new(1, sizeof *network);
    network->story = story;
    network->random.state = sim_random_next(scheduler_random(story->scheduler));
    network->codec = envelope_codec_new();
    TAILQ_INIT(&network->calls);
    TAILQ_INIT(&network->packets);
    return network;
}

void network_free(struct network *network)
{
    for (struct packet *packet = TAILQ_FIRST(&network->packets); packet != NULL;) {
        struct packet *next = TAILQ_NEXT(packet, in_network);
        free_packet(packet);
        packet = next;
    }
    for (size_t i = 0; i < CAPTURES_MAX; i++) {
        buffer_free(&network->captures[i].bytes);
    }
    envelope_codec_free(network->codec);
    free(network);
}

struct transport *network_connect(struct network *network, int from, int to)
{
    struct connection *connection = memory_new(1, sizeof *connection);
    *connection = (struct connection){{send_request, close_connection}, network, from, to};
    return &connection->transport;
}

void network_attach(struct network *network, int site, struct shipper *shipper)
{
    network->receivers[site] = shipper;
    for (int other = 0; other < SITES_MAX; other++) {
        network->links[site][other].sound_since = 0;
        network->links[other][site].sound_since = 0;
    }
}

void network_pause(struct network *network, int site, uint64_t until)
{
    network->paused_until[site] = until;
}

void network_set_weather(struct network *network, int from, int to, enum weather weather)
{
    static const char *const words[] = {
        [WEATHER_CALM] = "is calm",
        [WEATHER_SLOW] = "is slow",
        [WEATHER_STORMY] = "is stormy",
        [WEATHER_NARROW] = "refuses large requests",
        [WEATHER_REFUSED] = "refuses connections",
        [WEATHER_REQUESTS_LOST] = "loses requests",
        [WEATHER_REPLIES_LOST] = "loses replies",
        [WEATHER_HELD] = "holds requests back",
    };

    if (network->links[from][to].weather == weather) {
        return;
    }
    network->links[from][to] = (struct link){.weather = weather};
    story_tell(network->story, "link %s>%s %s", site_name(from), site_name(to), words[weather]);

    for (struct packet *packet = TAILQ_FIRST(&network->packets); packet != NULL;
         packet = TAILQ_NEXT(packet, in_network)) {
        if (packet->is_held && packet->from == from && packet->to == to) {
            packet->is_held = false;
            launch(packet, WEATHER_CALM);
        }
    }
}

uint64_t network_sound_since(const struct network *network, int from, int to)
{
    return network->links[from][to].sound_since;
}

void network_replay(struct network *network, size_t count)
{
    story_tell(network->story, "%zu old requests are replayed", count);

    for (size_t i = 0; i < count; i++) {
        uint64_t place = sim_random_below(&network->random, MIN(network->call_count, CAPTURES_MAX));
        const struct capture *kept = &network->captures[place];
        if (kept->bytes.size > 0) {
            launch(new_request(network, kept->from, kept->to, buffer_slice(&kept->bytes)),
                   WEATHER_CALM);
        }
    }
}
