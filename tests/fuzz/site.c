#include "tests/fuzz/site.h"

#include "base/memory.h"
#include "store/bins.h"
#include "store/maintenance.h"

#include <stdio.h>

#define SCAN_COUNT 64
#define LIFETIME_MS (HOUR / MILLISECOND)

void fuzz_site_init(struct fuzz_site *site, struct scheduler *scheduler, const char *name,
                    const char *more_config)
{
    *site = (struct fuzz_site){.scheduler = scheduler, .disk = sim_disk_new(1)};
    site->process = sim_process_new(scheduler, name);

    struct buffer text = {0};
    struct error error;
    buffer_printf(&text,
                  "node: {site: %s, data-dir: data}\n"
                  "namespaces: [{segment-size: 4KiB, tomb-raider-eligible-age: 0}]\n%s",
                  name, more_config);
    site->config = config_parse("site.yaml", buffer_slice(&text), &error);
    FUZZ_REQUIRE(site->config != NULL);
    buffer_free(&text);
}

void fuzz_site_free(struct fuzz_site *site)
{
    fuzz_site_stop(site);
    config_free(site->config);
    sim_disk_free(site->disk);
    sim_process_free(site->process);
}

static struct transport *dial(void *context, const struct destination_config *destination,
                              const char *url, struct error *error)
{
    (void)destination;
    (void)url;
    (void)error;
    return context;
}

bool fuzz_site_start(struct fuzz_site *site, struct transport *transport)
{
    struct shipper_options options = {
        .env = sim_process_env(site->process),
        .disk = sim_disk_interface(site->disk),
        .config = site->config,
        .dialer = {dial, transport},
    };
    struct error error = {0};
    site->shipper = shipper_new(&options);
    site->store = shipper_open_store(site->shipper, 0, options.disk, NULL, NULL, &error);
    if (site->store == NULL) {
        FUZZ_REQUIRE(error.message[0] != '\0');
        fuzz_site_stop(site);
        return false;
    }

    shipper_start(site->shipper);
    scheduler_run_for(site->scheduler, 100 * MILLISECOND);
    return true;
}

void fuzz_site_stop(struct fuzz_site *site)
{
    if (site->shipper != NULL) {
        shipper_close(site->shipper);
    }
    if (site->store != NULL) {
        store_close(site->store);
    }
    site->shipper = NULL;
    site->store = NULL;
}

/* With a tombstone's kind, it writes a string and deletes it. A damaged store may refuse. */
static void write_one(struct fuzz_site *site, const char *set, const char *id, struct record record)
{
    char text[NAME_SIZE];
    (void)snprintf(text, sizeof text, "%s:%s", set, id);
    struct store_key key = store_key_of(slice_of_text(text));
    struct store_access access = {.may_block = true};

    enum record_kind kind = record.kind;
    record.kind = record_is_live(kind) ? kind : RECORD_STRING;
    store_put(site->store, &key, &access, &record);
    if (!record_is_live(kind)) {
        store_delete(site->store, &key, kind, &access);
    }
}

void fuzz_site_write(struct fuzz_site *site, const char *set)
{
    struct slice value = slice_of_text("value");
    struct buffer bins = {0};
    bins_put(&bins, &(struct bin){slice_of_text("a"), BIN_BYTES, .bytes = value});
    bins_put(&bins, &(struct bin){slice_of_text("b"), BIN_INTEGER, .integer = 7});
    bins_put(&bins, &(struct bin){slice_of_text("c"), BIN_BOOLEAN, .boolean = true});
    uint64_t expiry_ms = store_now_ms(site->store) + LIFETIME_MS;

    write_one(site, set, "1", (struct record){RECORD_STRING, .body = value});
    write_one(site, set, "2", (struct record){RECORD_BINS, .body = buffer_slice(&bins)});
    write_one(site, set, "3", (struct record){RECORD_STRING, .expires_at_ms = expiry_ms});
    write_one(site, set, "4", (struct record){RECORD_DELETED, .body = value});
    buffer_free(&bins);
    scheduler_run_for(site->scheduler, 20 * MILLISECOND);
}

void fuzz_site_truncate(struct fuzz_site *site, const char *set)
{
    struct slice name = slice_of_text(set);
    struct store_access access = {.may_block = true};
    FUZZ_REQUIRE(store_truncate(site->store, &name, 0, &access) == STORE_OK);
    scheduler_run_for(site->scheduler, 20 * MILLISECOND);
}

static bool read_one(struct store *store, const struct digest *digest)
{
    struct store_access access = {.may_block = true};
    struct record record;
    enum store_result result = store_get(store, digest, &access, &record);
    if (result != STORE_OK) {
        return result == STORE_ABSENT;
    }

    fuzz_touch(record.key);
    fuzz_touch(record.body);
    struct bin bin;
    for (struct bin_cursor cursor = bins_of(&record); bins_next(&cursor, &bin);) {
        fuzz_touch(bin.name);
    }
    return true;
}

size_t fuzz_site_read_all(struct fuzz_site *site)
{
    size_t failures = 0;
    uint64_t cursor = 0;
    do {
        struct store_access access = {0};
        struct digest digests[SCAN_COUNT];
        size_t count = SCAN_COUNT;
        cursor = store_scan(site->store, cursor, NULL, &access, digests, &count);
        for (size_t i = 0; i < count; i++) {
            failures += !read_one(site->store, &digests[i]);
        }
    } while (cursor != 0);
    return failures;
}

static void on_raided(void *context, const struct raid_report *report, const struct error *error)
{
    (void)report;
    (void)error;
    *(bool *)context = true;
}

void fuzz_site_raid(struct fuzz_site *site)
{
    bool is_done = false;
    store_raid(site->store, true, on_raided, &is_done);
    FUZZ_REQUIRE(scheduler_run_until(site->scheduler, &is_done, MINUTE));
}
