/* What befalls the data folder of a simulated node: backups, restores, wipes and damage. */
#include "tests/sim/sites/world.h"
#include "tests/sim/snapshot.h"

/* NULL if the disk fails. */
static struct sim_disk *copy_snapshot(struct site *site, uint64_t seed)
{
    struct error ignored;
    struct store_snapshot *snapshot = store_snapshot_open(site->store);
    struct sim_disk *copy =
        sim_snapshot_copy(snapshot, site->disk, NAMESPACE_FOLDER, seed, &ignored);
    store_snapshot_close(snapshot);
    return copy;
}

void site_back_up(struct site *site, bool by_snapshot)
{
    const struct site_plan *plan = site_plan(site);
    const struct site_notes *notes = &site->world->ledger->sites[site->number];
    uint64_t seed = sim_random_next(&site->world->random);

    if (plan->is_memory || (by_snapshot && site->store == NULL)) {
        return;
    }
    struct sim_disk *copy =
        by_snapshot ? copy_snapshot(site, seed) : sim_disk_clone(site->disk, seed);
    if (copy == NULL) {
        return;
    }

    site_tell(site, by_snapshot ? "is backed up" : "has its folder copied");
    if (site->backup.disk != NULL) {
        sim_disk_free(site->backup.disk);
    }
    site->backup.disk = copy;
    site->backup.knowledge = plan->is_async ? notes->checkpoints[0] : notes->knowledge;
}

void site_restore(struct site *site)
{
    if (site->backup.disk == NULL) {
        return;
    }
    site_stop(site, STOP_KILL);
    site_tell(site, "is restored");
    site->is_known_intact = false;

    sim_disk_free(site->disk);
    site->disk = sim_disk_clone(site->backup.disk, sim_random_next(&site->world->random));
    site->has_sick_disk = false;
    if (plan_has(&site->world->plan, FEATURE_STEERING)) {
        site->paused = BIT(SITES_MAX) - 1;
    }
    oracle_note_new_folder(site->world->ledger, site->number, &site->backup.knowledge);
}

void site_wipe(struct site *site, const char *folder)
{
    site_stop(site, STOP_KILL);
    site_tell(site, "is wiped");
    site->is_known_intact = false;
    sim_disk_wipe(site->disk, folder);
    oracle_note_new_folder(site->world->ledger, site->number, NULL);
}

void site_damage(struct site *site)
{
    struct sim_random *random = &site->world->random;
    struct sim_file_view victim = {0};
    struct sim_file_view file;
    uint64_t seen = 0;

    site_stop(site, STOP_CLEANLY);
    for (size_t at = 0; sim_disk_next_file(site->disk, &at, &file);) {
        file.bytes.size = sim_file_written_size(&file);
        if (file.bytes.size > 0 && sim_random_below(random, ++seen) == 0) {
            victim = file;
        }
    }
    if (seen == 0) {
        return;
    }

    uint64_t offset = sim_random_below(random, victim.bytes.size);
    story_tell(&site->world->story, "%s has a bit flipped at byte %zu of %zu in %s",
               site_name(site->number), (size_t)offset, victim.bytes.size, victim.path);
    sim_disk_flip_bit(site->disk, victim.path, offset, (unsigned)sim_random_below(random, 8));
    site->was_damaged = true;
    oracle_note_damage(site->world->ledger, site->number);
}
