/* Clients, which write at a site and wait for its acknowledgement as a server would. */
#include "base/hash.h"
#include "store/replica.h"
#include "tests/sim/sites/world.h"

#include <stdio.h>
#include <stdlib.h>

struct request {
    struct store_waiter waiter;
    struct site *site;
    int write; /* NO_WRITE: it is a truncation */
    struct noted_truncation truncation;
    unsigned writers;
};

static void take_reply(void *context, const struct error *error)
{
    struct request *request = context;
    struct site *site = request->site;
    struct ledger *ledger = site->world->ledger;

    if (error != NULL || site->is_crashing) {
        story_tell(ledger->story, "    %s does not acknowledge #%d", site_name(site->number),
                   request->write);
    } else if (request->write == NO_WRITE) {
        oracle_note_truncated(ledger, request->truncation, request->writers);
    } else {
        oracle_note_acknowledgement(ledger, request->write);
    }

    /* What is shown next must be judged against the acknowledgement, even if it is no news. */
    if (request->write == NO_WRITE) {
        site_forget_sightings(site);
    } else {
        site->sightings[ledger->writes[request->write].key].is_valid = false;
    }
    free(request);
}

static void await_reply(struct request model, uint64_t commit)
{
    struct request *request = memory_copy(&model, sizeof model);
    struct site *site = request->site;

    if (store_may_reply(site->store, commit)) {
        take_reply(request, NULL);
        world_watch(site);
        return;
    }
    request->waiter = (struct store_waiter){.done = take_reply, .context = request};
    store_await_reply(site->store, &request->waiter, commit);
}

/* An empty node that no peer has answered has only its own clock to stamp a write with. If that is
 * a year ahead its links stall, which is a stated limit and would end the history. */
static bool can_write(struct site *site)
{
    if (site->began_in_the_future && site_has_far_clock(site)) {
        return false;
    }
    world_watch(site);
    return site_is_ready(site) && site->world->ledger->write_end < WRITES_MAX;
}

static int submit(struct site *site, struct write write, uint64_t commit)
{
    struct world *world = site->world;

    write.site = site->number;
    int number = oracle_note_write(world->ledger, write);
    if (world->story.is_told) {
        story_tell(&world->story, "%s", ledger_words(world->ledger, number).text);
    }
    if (write.expires_at_ms != 0) {
        story_tell(&world->story, "    it expires at %.3f",
                   in_seconds((int64_t)(write.expires_at_ms * MILLISECOND - SIM_EPOCH_NS)));
    }

    await_reply((struct request){.site = site, .write = number}, commit);
    return number;
}

int client_put_record(struct site *site, int key, struct record record)
{
    struct store_access access = {0};
    struct write write = {
        .kind = WRITE_PUT,
        .key = key,
        .expires_at_ms = record.expires_at_ms,
        .body_checksum = checksum(record.body, 0),
    };

    if (!can_write(site) ||
        store_put(site->store, &site->world->keys[key], &access, &record) != STORE_OK) {
        return NO_WRITE;
    }
    write.version = record.version;
    return submit(site, write, access.commit);
}

int client_put(struct site *site, int key, uint64_t ttl_ns)
{
    struct world *world = site->world;

    site = member_follow_route(site, key);
    if (site == NULL) {
        return NO_WRITE;
    }

    char value[VALUE_SIZE_MAX + 16] = {0};
    size_t size = (size_t)snprintf(value, sizeof value, "#%d", world->ledger->write_end);
    size_t padding = world->plan.value_size_max;
    size +=
        sim_random_chance(&world->random, 40) ? padding : sim_random_below(&world->random, padding);
    struct record record = {.kind = RECORD_STRING, .body = slice_of(value, size)};

    if (ttl_ns != 0) {
        record.expires_at_ms = store_now_ms(site->store) + ttl_ns / MILLISECOND;
    }
    if (ttl_ns < LONG_TTL_NS && !world->ledger->sites[site->number].has_jumped) {
        world->last_deadline_ms = MAX(world->last_deadline_ms, record.expires_at_ms);
    }
    return client_put_record(site, key, record);
}

int client_delete(struct site *site, int key, enum record_kind cause)
{
    const struct store_key *name = &site->world->keys[key];
    struct store_access access = {0};

    if (site->cluster != NULL) {
        site = member_follow_route(site, key);
    }
    if (site == NULL || !can_write(site)) {
        return NO_WRITE;
    }

    /* A record that a jump of the clock hides is reported as absent, and deleted all the same. */
    uint64_t stamp_before = store_last_stamp(site->store);
    if (store_delete(site->store, name, cause, &access) == STORE_FAILED) {
        return NO_WRITE;
    }
    if (store_last_stamp(site->store) == stamp_before) {
        if (site->cluster != NULL && store_may_reply(site->store, access.commit)) {
            oracle_note_absence(site->world->ledger, site->number, key);
        }
        return NO_WRITE;
    }

    /* An expunge may leave no tombstone to take the version from. */
    struct record tombstone;
    if (store_stat_any(site->store, &name->digest, &access, &tombstone) != STORE_OK) {
        tombstone.version.stamp = store_last_stamp(site->store);
        tombstone.version.origin = store_history(site->store).origin;
    }

    struct write write = {
        .kind = cause == RECORD_EXPUNGED ? WRITE_EXPUNGE : WRITE_DELETE,
        .key = key,
        .version = tombstone.version,
    };
    return submit(site, write, access.commit);
}

void client_truncate(struct site *site, unsigned sets, uint64_t age_ns)
{
    struct world *world = site->world;
    struct store_access access = {0};
    int set = __builtin_ctz(sets);
    struct slice name = slice_of_text(set_name(set));

    if (!can_write(site)) {
        return;
    }
    uint64_t cutoff = age_ns == 0 ? 0 : store_now_ms(site->store) * MILLISECOND - age_ns;
    struct request request = {
        .site = site,
        .truncation = {site->number, sets, age_ns == 0 ? store_last_stamp(site->store) : cutoff},
        .writers = oracle_heard_writers(world->ledger, site->number, set),
    };
    for (int key = 0; key < KEY_COUNT; key++) {
        request.truncation.spared_keys |= member_serves(site, key) ? 0 : BIT(key);
    }
    if (store_truncate(site->store, sets == ALL_SETS ? NULL : &name, cutoff, &access) != STORE_OK) {
        return;
    }

    struct noted_truncation widest = request.truncation;
    widest.cutoff = age_ns == 0 ? store_last_stamp(site->store) : cutoff;
    story_tell(&world->story, "%s truncates %s up to %.6f", site_name(site->number),
               sets == ALL_SETS ? "everything" : set_name(set),
               in_seconds((int64_t)(widest.cutoff - SIM_EPOCH_NS)));
    oracle_note_truncation(world->ledger, widest);
    await_reply(request, access.commit);
}

void client_fill(struct site *site, size_t count, size_t value_size)
{
    static const char value[VALUE_SIZE_MAX];
    struct world *world = site->world;

    if (!can_write(site)) {
        return;
    }
    story_tell(&world->story, "%s writes %zu other keys", site_name(site->number), count);

    for (size_t i = 0; i < count; i++) {
        char text[48];
        size_t number = world->filler_count++;
        snprintf(text, sizeof text, "%s:other-%zu", set_name((int)(number % SET_COUNT)), number);

        struct store_key key = store_key_of(slice_of_text(text));
        struct store_access access = {0};
        struct record record = {.kind = RECORD_STRING, .body = slice_of(value, value_size)};
        store_put(site->store, &key, &access, &record);
    }
}
