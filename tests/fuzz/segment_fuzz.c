/* Whatever segments and summaries its folder holds, a store refuses it with a message, or can be
 * inspected, read, written, rewritten and started again. */
#include "store/maintenance.h"
#include "tests/fuzz/site.h"

#include <stdio.h>

#define SEED_ROUNDS 12

static void on_tombstone(void *context, const struct tombstone_report *report)
{
    (void)context;
    fuzz_touch(report->record.key);
}

static void inspect(struct fuzz_site *site)
{
    struct store_options options = {
        .env = sim_process_env(site->process),
        .disk = sim_disk_interface(site->disk),
        .folder = SITE_FOLDER,
        .config = &site->config->namespaces[0],
        .site = site->config->site,
        .read_only = true,
    };
    struct error error;
    struct store *store = store_open(&options, &error);
    if (store != NULL) {
        struct shipper_offline *offline = shipper_attach_offline(store);
        store_inspect(store, &(struct store_inspector){.tombstone = on_tombstone});
        shipper_detach_offline(offline);
        store_close(store);
    }
    FUZZ_REQUIRE(sim_disk_count(site->disk, SIM_ANY_CHANGE) == 0);
}

void fuzz_one(struct slice input)
{
    struct scheduler *scheduler = scheduler_new(1);
    struct fuzz_site site;
    fuzz_site_init(&site, scheduler, "east", "");
    fuzz_fill_folder(site.disk, SITE_FOLDER, input);
    scheduler_run_for(scheduler, MINUTE);

    inspect(&site);
    if (fuzz_site_start(&site, NULL)) {
        fuzz_site_read_all(&site);
        fuzz_site_write(&site, "user");
        fuzz_site_raid(&site);

        fuzz_site_stop(&site);
        FUZZ_REQUIRE(fuzz_site_start(&site, NULL));
        fuzz_site_read_all(&site);
    }
    fuzz_site_free(&site);
    scheduler_free(scheduler);
}

/* One segment, then a full one with its summary before it. */
void fuzz_make_seeds(void)
{
    struct scheduler *scheduler = scheduler_new(1);
    struct fuzz_site site;
    fuzz_site_init(&site, scheduler, "east", "");
    FUZZ_REQUIRE(fuzz_site_start(&site, NULL));
    fuzz_site_write(&site, "user");
    fuzz_site_write(&site, "cart");
    fuzz_site_truncate(&site, "cart");
    fuzz_add_folder_as_seed(site.disk, SITE_FOLDER);

    for (int round = 0; round < SEED_ROUNDS; round++) {
        char set[NAME_SIZE];
        (void)snprintf(set, sizeof set, "set%d", round);
        fuzz_site_write(&site, set);
    }
    fuzz_site_stop(&site);
    fuzz_add_folder_as_seed(site.disk, SITE_FOLDER);

    fuzz_site_free(&site);
    scheduler_free(scheduler);
}
