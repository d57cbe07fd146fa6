/* A real receiver in a simulated world, given requests whose envelopes are sound. */
#include "shipper/comparison.h"
#include "shipper/shipper.h"
#include "shipper/sites/sites.h"
#include "shipper/wire/envelope.h"
#include "store/bins.h"
#include "store/truncation.h"
#include "tests/sim/disk.h"
#include "tests/sim/process.h"
#include "tests/unit/unit.h"

#define CONFIG "node: {site: east, data-dir: data}\nnamespaces: [{segment-size: 64KiB}]\n"
#define WEST_ORIGIN (floor_origin(site_id("west")) | 1)
#define FAR_AHEAD (SIM_EPOCH_NS + DAY)
#define WHOLE_RANGE 1

#define MUTATION_SEEDS 8
#define MUTATIONS_PER_SEED 1500

/* The places of the records in a draft. */
enum {
    STRING,
    BINS,
    TOMBSTONE,
    TRUNCATION,
    RECORD_COUNT
};

struct node {
    struct scheduler *scheduler;
    struct sim_process *process;
    struct sim_disk *disk;
    struct config *config;
    struct shipper *shipper;
    struct store *store;

    struct envelope_codec *codec;
    uint64_t ticket;
    bool has_answered;
    Ship__Reply *reply; /* the last */
};

/* A sound request with every part, and what it points to. */
struct draft {
    Ship__Request request;
    Ship__Records records;
    Ship__Records list;
    Ship__Comparison comparison;
    uint64_t range;
    struct columns columns;
    struct columns listed;
    struct buffer filter;
    struct buffer marks;
    struct sites sites;
};

static void put_marks(struct draft *draft, uint64_t stamp)
{
    struct marks marks = {0};
    struct mark mark = {WEST_ORIGIN, {stamp, stamp, stamp, stamp, stamp}};
    marks_raise_all(&marks, &(struct key_filter){0}, &mark);
    draft->marks.size = 0;
    marks_encode(&marks, &draft->marks);
    draft->request.cut = wire_bytes(buffer_slice(&draft->marks));
    draft->comparison.marks = draft->request.cut;
    marks_free(&marks);
}

static void put_records(struct draft *draft, const struct key_filter *filter, uint64_t stamp)
{
    struct buffer bins = {0};
    bins_put(&bins, &(struct bin){slice_of_text("a"), BIN_BOOLEAN, .boolean = true});
    bins_put(&bins, &(struct bin){slice_of_text("b"), BIN_INTEGER, .integer = 7});

    struct buffer key = {0};
    struct truncation truncation = {.cutoff = 1};
    key_filter_copy(&truncation.filter, filter);
    truncation_add_site(&truncation, site_id("west"));
    truncation_encode(&truncation, &key);

    struct version version = {stamp, WEST_ORIGIN};
    const struct record records[RECORD_COUNT] = {
        {RECORD_STRING, slice_of_text("user:1"), slice_of_text("v"), version, 1, 0},
        {RECORD_BINS, slice_of_text("user:2"), buffer_slice(&bins), version, 1, INT64_MAX},
        {RECORD_DELETED, slice_of_text("user:3"), {0}, version, 1, 0},
        {RECORD_TRUNCATION, buffer_slice(&key), {0}, version, 1, 0},
    };
    for (size_t i = 0; i < RECORD_COUNT; i++) {
        columns_add(&draft->columns, &records[i]);
    }
    for (size_t i = STRING; i <= BINS; i++) {
        uint8_t digest[DIGEST_SIZE] = {(uint8_t)i};
        columns_add(&draft->listed, &(struct record){RECORD_STRING, slice_of(digest, DIGEST_SIZE),
                                                     slice_of_text("user"), version, 0, 0});
    }
    draft->records = columns_message(&draft->columns);
    draft->list = columns_message(&draft->listed);

    truncation_free(&truncation);
    buffer_free(&key);
    buffer_free(&bins);
}

static void draft_begin(struct draft *draft, const struct node *node)
{
    uint64_t now = SIM_EPOCH_NS + scheduler_now(node->scheduler);
    *draft = (struct draft){.request = SHIP__REQUEST__INIT, .comparison = SHIP__COMPARISON__INIT};
    struct key_filter filter = {0};
    key_filter_add_name(&filter, slice_of_text("cart"));
    key_filter_encode(&filter, &draft->filter);
    put_records(draft, &filter, now);
    put_marks(draft, now);

    struct site *west = sites_find_or_add(&draft->sites, "west");
    site_add_link(west, site_id("east"), &filter, true);
    sites_publish(&draft->sites, west, WEST_ORIGIN, now);
    key_filter_free(&filter);

    draft->range = WHOLE_RANGE;
    draft->comparison.n_ranges = 1;
    draft->comparison.ranges = &draft->range;
    draft->comparison.list = &draft->list;

    Ship__Request *request = &draft->request;
    request->namespace_name = "default";
    request->from_site = "west";
    request->to_site = "east";
    request->origin = WEST_ORIGIN;
    request->wall = now;
    request->ticket = node->ticket;
    request->filter = wire_bytes(buffer_slice(&draft->filter));
    request->ships_deletes = true;
    request->sites = wire_bytes(buffer_slice(&draft->sites.encoded));
    request->records = &draft->records;
}

static void take_reply(void *context, struct slice sealed, bool understood)
{
    struct node *node = context;
    struct buffer message = {0};
    struct error error;
    ck_assert(!node->has_answered);
    ck_assert(envelope_open(node->codec, sealed, REPLY_SIZE_MAX, &message, &error));

    wire_free(node->reply);
    node->reply = wire_unpack(&ship__reply__descriptor, buffer_slice(&message));
    node->has_answered = true;
    ck_assert_ptr_nonnull(node->reply);
    ck_assert(understood || node->reply->refusal == SHIP__REFUSAL__WRONG);
    ck_assert(node->reply->refusal == SHIP__REFUSAL__NONE || node->reply->problem[0] != '\0');
    buffer_free(&message);
}

/* Frees the draft. */
static struct buffer pack(struct draft *draft)
{
    struct buffer message = {0};
    wire_pack(&draft->request.base, &message);
    columns_free(&draft->columns);
    columns_free(&draft->listed);
    buffer_free(&draft->filter);
    buffer_free(&draft->marks);
    sites_free(&draft->sites);
    return message;
}

/* Frees the message. */
static Ship__Refusal deliver(struct node *node, struct buffer message)
{
    struct buffer sealed = {0};
    envelope_seal(node->codec, buffer_slice(&message), &sealed);
    node->has_answered = false;
    shipper_receive(node->shipper, "", buffer_slice(&sealed), take_reply, node);
    buffer_free(&sealed);
    buffer_free(&message);
    ck_assert(scheduler_run_until(node->scheduler, &node->has_answered, MINUTE));
    return node->reply->refusal;
}

static void greet(struct node *node)
{
    struct draft draft;
    draft_begin(&draft, node);
    draft.request.ticket = 0;
    draft.request.records = NULL;
    draft.request.cut.len = 0;
    ck_assert_int_eq(deliver(node, pack(&draft)), SHIP__REFUSAL__NONE);
    node->ticket = node->reply->ticket;
}

static void start(struct node *node)
{
    struct disk *disk = sim_disk_interface(node->disk);
    struct error error;
    node->shipper = shipper_new(&(struct shipper_options){
        .env = sim_process_env(node->process), .disk = disk, .config = node->config});
    node->store = shipper_open_store(node->shipper, 0, disk, NULL, NULL, &error);
    ck_assert_msg(node->store != NULL, "%s", error.message);
    shipper_start(node->shipper);
    scheduler_run_for(node->scheduler, SECOND);
    greet(node);
}

static void stop(struct node *node)
{
    shipper_close(node->shipper);
    ck_assert(store_close(node->store));
}

static void set_up(struct node *node, uint64_t seed)
{
    struct error error;
    *node = (struct node){.scheduler = scheduler_new(seed), .disk = sim_disk_new(seed)};
    node->process = sim_process_new(node->scheduler, "east");
    node->codec = envelope_codec_new();
    node->config = config_parse("east.yaml", slice_of_text(CONFIG), &error);
    ck_assert_msg(node->config != NULL, "%s", error.message);
    start(node);
}

static void tear_down(struct node *node)
{
    stop(node);
    wire_free(node->reply);
    envelope_codec_free(node->codec);
    config_free(node->config);
    sim_disk_free(node->disk);
    sim_process_free(node->process);
    scheduler_free(node->scheduler);
}

static void deliver_sound_records(struct node *node)
{
    struct draft draft;
    draft_begin(&draft, node);
    ck_assert_int_eq(deliver(node, pack(&draft)), SHIP__REFUSAL__NONE);
    ck_assert_uint_eq(node->reply->n_refused_records, 0);
    ck_assert_uint_eq(store_history(node->store).live_records, 2);
}

static void draft_comparison(struct draft *draft, const struct node *node)
{
    draft_begin(draft, node);
    draft->request.records = NULL;
    draft->request.cut.len = 0;
    draft->request.comparison = &draft->comparison;
}

/* Defines a function that spoils one thing in a draft. */
#define FLAW(name, change)                                                                         \
    static void name(struct draft *draft)                                                          \
    {                                                                                              \
        change;                                                                                    \
    }

FLAW(short_column, draft->records.n_generations--)
FLAW(key_past_the_end, draft->records.key_sizes[STRING] = UINT32_MAX)
FLAW(body_left_over, draft->records.body_sizes[STRING] = 0)
FLAW(unlisted_origin, draft->records.origin_numbers[BINS] = 1)
FLAW(floor_as_writer, draft->records.origins[0]--)
FLAW(kind_zero, draft->records.kinds.data[TOMBSTONE] = 0)
FLAW(kind_unknown, draft->records.kinds.data[TOMBSTONE] = RECORD_TRUNCATION + 1)
FLAW(tombstone_with_body, draft->records.kinds.data[STRING] = RECORD_DELETED)
FLAW(no_bins, draft->records.kinds.data[TOMBSTONE] = RECORD_BINS)
FLAW(bin_of_unknown_type, draft->records.bodies.data[3] = UINT8_MAX)
FLAW(bins_of_one_name, draft->records.bodies.data[7] = 'a')
FLAW(expiry_too_large, draft->records.expiries_ms[BINS]++)
FLAW(key_outside_filter, memcpy(draft->records.keys.data, "cart", 4))
FLAW(key_as_truncation, draft->records.kinds.data[TOMBSTONE] = RECORD_TRUNCATION)
FLAW(truncation_outside_filter, draft->filter.data[draft->filter.size - 1]++)
FLAW(stamp_zero, draft->records.stamp_deltas[STRING] = 0)
FLAW(stamp_far_ahead, draft->records.stamp_deltas[TRUNCATION] = DAY)
FLAW(claim_far_ahead, draft->request.own_acknowledged = FAR_AHEAD)
FLAW(cut_far_ahead, put_marks(draft, FAR_AHEAD))
FLAW(short_cut, draft->request.cut.len--)
FLAW(short_filter, draft->request.filter.len--)
FLAW(short_table, draft->request.sites.len--)
FLAW(origin_of_another_site, draft->request.from_site = "north")
FLAW(name_with_newline, draft->request.to_site = "east\n")
FLAW(meant_for_another_site, draft->request.to_site = "north")
FLAW(unknown_namespace, draft->request.namespace_name = "other")
FLAW(records_in_greeting, draft->request.ticket = 0)
FLAW(void_ticket, draft->request.ticket++)

static void (*const batch_flaws[])(struct draft *) = {
    short_column,
    key_past_the_end,
    body_left_over,
    unlisted_origin,
    floor_as_writer,
    kind_zero,
    kind_unknown,
    tombstone_with_body,
    no_bins,
    bin_of_unknown_type,
    bins_of_one_name,
    expiry_too_large,
    key_outside_filter,
    key_as_truncation,
    truncation_outside_filter,
    stamp_zero,
    stamp_far_ahead,
    claim_far_ahead,
    cut_far_ahead,
    short_cut,
    short_filter,
    short_table,
    origin_of_another_site,
    name_with_newline,
    meant_for_another_site,
    unknown_namespace,
    records_in_greeting,
    void_ticket,
};

FLAW(range_zero, draft->range = 0)
FLAW(range_too_narrow, draft->range = UINT64_MAX)
FLAW(no_fingerprint, draft->comparison.list = NULL)
FLAW(unknown_mode, draft->comparison.mode = SHIP__MODE__OVERRULE + 1)
FLAW(no_marks, draft->comparison.marks.len = 0)
FLAW(short_list_column, draft->list.n_key_sizes--)
FLAW(listed_kind_zero, draft->list.kinds.data[0] = 0)
FLAW(listed_twice, draft->list.keys.data[0] = 1)
FLAW(listed_out_of_order, draft->list.keys.data[0] = 2)
FLAW(short_digest, (draft->list.key_sizes[1]--, draft->list.keys.len--))

static void (*const comparison_flaws[])(struct draft *) = {
    range_zero,        range_too_narrow, no_fingerprint, unknown_mode,        no_marks,
    short_list_column, listed_kind_zero, listed_twice,   listed_out_of_order, short_digest,
};

START_TEST(a_flawed_batch_is_refused_whole_and_the_sound_one_is_then_taken)
{
    struct node node;
    struct draft draft;
    set_up(&node, 1);
    draft_begin(&draft, &node);
    batch_flaws[_i](&draft);

    ck_assert_int_ne(deliver(&node, pack(&draft)), SHIP__REFUSAL__NONE);
    ck_assert_uint_eq(store_history(node.store).entries, 0);
    ck_assert_uint_lt(store_last_stamp(node.store), FAR_AHEAD);
    deliver_sound_records(&node);
    tear_down(&node);
}
END_TEST

START_TEST(a_flawed_comparison_subtracts_nothing_where_the_sound_one_does)
{
    struct node node;
    struct draft draft;
    set_up(&node, 1);
    deliver_sound_records(&node);
    draft_comparison(&draft, &node);
    comparison_flaws[_i](&draft);

    ck_assert_int_eq(deliver(&node, pack(&draft)), SHIP__REFUSAL__WRONG);
    ck_assert_uint_eq(store_history(node.store).live_records, 2);

    draft_comparison(&draft, &node);
    ck_assert_int_eq(deliver(&node, pack(&draft)), SHIP__REFUSAL__NONE);
    ck_assert_uint_eq(store_history(node.store).live_records, 0);
    tear_down(&node);
}
END_TEST

static struct buffer mutated_request(struct node *node)
{
    struct sim_random *random = scheduler_random(node->scheduler);
    struct draft draft;
    draft_begin(&draft, node);
    draft.request.comparison = sim_random_chance(random, 30) ? &draft.comparison : NULL;

    struct buffer message = pack(&draft);
    for (uint64_t left = sim_random_between(random, 1, 3); left > 0; left--) {
        uint8_t *byte = &message.data[sim_random_below(random, message.size)];
        uint64_t noise = sim_random_next(random);
        *byte ^= (uint8_t)(sim_random_chance(random, 50) ? noise : 1U << noise % 8);
    }
    return message;
}

START_TEST(mutated_requests_are_all_answered_and_leave_a_store_that_starts_undamaged)
{
    struct node node;
    set_up(&node, (uint64_t)_i);
    size_t taken = 0;
    for (int round = 0; round < MUTATIONS_PER_SEED; round++) {
        Ship__Refusal refusal = deliver(&node, mutated_request(&node));
        taken += refusal == SHIP__REFUSAL__NONE ? 1 : 0;

        /* A mutated table can tell of another start of the sender, which voids its ticket. */
        if (refusal == SHIP__REFUSAL__VOID_TICKET) {
            greet(&node);
        }
    }
    ck_assert_uint_gt(taken, MUTATIONS_PER_SEED / 20);
    ck_assert_uint_lt(taken, MUTATIONS_PER_SEED);
    ck_assert_uint_lt(store_last_stamp(node.store), FAR_AHEAD);

    scheduler_run_for(node.scheduler, 2 * MINUTE);
    uint64_t records = store_history(node.store).live_records;
    stop(&node);
    start(&node);

    struct store_stats stats;
    store_get_stats(node.store, &stats);
    ck_assert_pstr_eq(stats.damage_alarm, NULL);
    ck_assert_uint_eq(stats.records, records);
    tear_down(&node);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_flawed_batch_is_refused_whole_and_the_sound_one_is_then_taken, 0,
                        COUNT_OF(batch_flaws));
    tcase_add_loop_test(tests, a_flawed_comparison_subtracts_nothing_where_the_sound_one_does, 0,
                        COUNT_OF(comparison_flaws));
    tcase_add_loop_test(tests,
                        mutated_requests_are_all_answered_and_leave_a_store_that_starts_undamaged,
                        0, MUTATION_SEEDS);
}
