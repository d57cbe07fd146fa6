/* What the demo asks of a site. Each prints a line with what the site answered, and fails if that
 * is not what the story expects. The `await` ones give the site time to get there. */
#pragma once

#include "cli/demo/stage.h"

/* A record and its bins as compact JSON, or NULL for bins if it is deleted. */
struct sample {
    const char *key;
    const char *bins;
};

bool probe_write(struct site *site, struct sample sample, struct error *error);
bool probe_read(struct site *site, struct sample sample, struct error *error);
bool probe_await_read(struct stage *stage, struct site *site, struct sample sample,
                      struct error *error);

/* Waits until all that the site has written is acknowledged, or until it finds its link down. */
bool probe_await_link(struct stage *stage, struct site *site, bool is_up, struct error *error);

/* Waits until Kafka has acknowledged all that the site has. */
bool probe_await_feed(struct stage *stage, struct site *site, struct error *error);

/* Raids, and expects nothing to be reaped. */
bool probe_raid_in_vain(struct site *site, struct error *error);

/* Expects a tombstone that is held as not shipped to west. */
bool probe_explain(struct site *site, const char *key, struct error *error);

/* Raids and erases until no tombstone is left. */
bool probe_await_reaping(struct stage *stage, struct site *site, struct error *error);
