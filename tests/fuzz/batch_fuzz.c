/* A real receiver answers every request, and is left with a store that starts undamaged.
 *
 * Each part of an input is a request. It gets the receiver's last ticket and a sound envelope,
 * unless it begins like an envelope: then it goes as it is. */
#include "shipper/wire/envelope.h"
#include "shipper/wire/wire.h"
#include "store/maintenance.h"
#include "tests/fuzz/site.h"

#define REQUESTS_MAX 32
#define RECORDING_TIME (2 * SECOND)

/* The receiving site, and the way to it. */
struct east {
    struct transport transport; /* first, so that it leads here */
    struct fuzz_site site;
    struct envelope_codec *codec;
    uint64_t ticket;
    bool has_answered;
    struct buffer recording;
};

static void east_start(struct east *east, struct scheduler *scheduler)
{
    *east = (struct east){.codec = envelope_codec_new()};
    fuzz_site_init(&east->site, scheduler, "east", "");
    FUZZ_REQUIRE(fuzz_site_start(&east->site, NULL));
    fuzz_site_write(&east->site, "user");
}

static void east_free(struct east *east)
{
    fuzz_site_free(&east->site);
    envelope_codec_free(east->codec);
    buffer_free(&east->recording);
}

static void check_reply(void *context, struct slice sealed, bool understood)
{
    struct east *east = context;
    struct buffer message = {0};
    struct error error;
    FUZZ_REQUIRE(!east->has_answered);
    FUZZ_REQUIRE(envelope_open(east->codec, sealed, REPLY_SIZE_MAX, &message, &error));
    east->has_answered = true;

    Ship__Reply *reply = wire_unpack(&ship__reply__descriptor, buffer_slice(&message));
    FUZZ_REQUIRE(reply != NULL);
    FUZZ_REQUIRE(understood || reply->refusal == SHIP__REFUSAL__WRONG);
    FUZZ_REQUIRE(reply->refusal == SHIP__REFUSAL__NONE || reply->problem[0] != '\0');
    east->ticket = reply->ticket != 0 ? reply->ticket : east->ticket;
    wire_free(reply);
    buffer_free(&message);
}

/* Of two values for a field the later counts, so a request can still bring a ticket of its own. */
static void seal(struct east *east, struct slice part, struct buffer *sealed)
{
    Ship__Request ticket = SHIP__REQUEST__INIT;
    struct buffer message = {0};
    ticket.ticket = east->ticket;
    wire_pack(&ticket.base, &message);
    buffer_put_slice(&message, part);
    envelope_seal(east->codec, buffer_slice(&message), sealed);
    buffer_free(&message);
}

static void deliver(struct east *east, struct slice part)
{
    struct buffer sealed = {0};
    if (!envelope_has_magic(part)) {
        seal(east, part, &sealed);
        part = buffer_slice(&sealed);
    }

    east->has_answered = false;
    shipper_receive(east->site.shipper, "", part, check_reply, east);
    buffer_free(&sealed);
    FUZZ_REQUIRE(scheduler_run_until(east->site.scheduler, &east->has_answered, MINUTE));
}

void fuzz_one(struct slice input)
{
    struct scheduler *scheduler = scheduler_new(1);
    struct east east;
    struct fuzz_site *site = &east.site;
    east_start(&east, scheduler);

    struct slice part;
    for (int count = 0; count < REQUESTS_MAX && fuzz_next_part(&input, &part); count++) {
        deliver(&east, part);
    }
    FUZZ_REQUIRE(store_last_stamp(site->store) < SIM_EPOCH_NS + scheduler_now(scheduler) + HOUR);

    fuzz_site_raid(site);
    fuzz_site_stop(site);
    FUZZ_REQUIRE(fuzz_site_start(site, NULL));
    FUZZ_REQUIRE(fuzz_site_read_all(site) == 0);

    struct store_stats stats;
    store_get_stats(site->store, &stats);
    FUZZ_REQUIRE(stats.damaged == 0 && stats.write_alarm == NULL);
    east_free(&east);
    scheduler_free(scheduler);
}

/* ---- Seeds: what a real sender says ---- */

static void record(struct east *east, struct slice message)
{
    Ship__Request *request = wire_unpack(&ship__request__descriptor, message);
    struct buffer part = {0};
    request->ticket = 0;
    wire_pack(&request->base, &part);
    fuzz_put_part(&east->recording, buffer_slice(&part));
    buffer_free(&part);
    wire_free(request);
}

static void pass_reply(void *context, struct slice reply, bool understood)
{
    struct exchange *exchange = context;
    FUZZ_REQUIRE(understood);
    exchange->reply.size = 0;
    buffer_put_slice(&exchange->reply, reply);
    exchange->error = (struct error){0};
    exchange->done(exchange->context);
}

/* The receiver decodes on a worker, so the reply never comes from within this call. */
static void pass_request(struct transport *transport, struct exchange *exchange)
{
    struct east *east = (struct east *)transport;
    record(east, buffer_slice(&exchange->message));
    envelope_seal(east->codec, buffer_slice(&exchange->message), &exchange->request);
    shipper_receive(east->site.shipper, "", buffer_slice(&exchange->request), pass_reply, exchange);
}

static void close_transport(struct transport *transport)
{
    fuzz_site_stop(&((struct east *)transport)->site);
}

static void on_steered(void *context, const struct error *error)
{
    (void)context;
    FUZZ_REQUIRE(error == NULL);
}

static void record_conversation(const char *destinations)
{
    struct scheduler *scheduler = scheduler_new(1);
    struct east east;
    struct fuzz_site west;
    east_start(&east, scheduler);
    east.transport = (struct transport){.send = pass_request, .close = close_transport};
    fuzz_site_init(&west, scheduler, "west", destinations);
    FUZZ_REQUIRE(fuzz_site_start(&west, &east.transport));

    fuzz_site_write(&west, "user");
    fuzz_site_write(&west, "cart");
    fuzz_site_truncate(&west, "cart");
    shipper_steer(west.shipper, STEER_RECONCILE, "east", 0, on_steered, NULL);
    scheduler_run_for(scheduler, RECORDING_TIME);
    fuzz_add_seed(buffer_slice(&east.recording));

    struct buffer sealed = {0};
    envelope_seal(east.codec, buffer_slice(&east.recording), &sealed);
    fuzz_add_seed(buffer_slice(&sealed));
    buffer_free(&sealed);

    fuzz_site_free(&west);
    east_free(&east);
    scheduler_free(scheduler);
}

void fuzz_make_seeds(void)
{
    record_conversation("destinations: [{name: east, url: 'http://127.0.0.1:1'}]");
    record_conversation("destinations: [{name: east, url: 'http://127.0.0.1:1', sets: [user]}]");
}
