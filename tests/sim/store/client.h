/* For Check tests: single durable operations on a rig, by the text of a key. A call that returns
 * nothing fails the test if the store refuses. */
#pragma once

#include "tests/sim/store/rig.h"
#include "tests/unit/unit.h"

/* Use it in place: `client_put(rig, numbered("key", 7).text, ...)`. */
struct numbered {
    char text[48];
};
struct numbered numbered(const char *prefix, size_t number);

/* A rig with an open store, of the default settings. */
struct rig *client_start(uint64_t seed);
void client_open(struct rig *rig);

/* Cuts the power, loses all that was not synced, and starts again. */
void client_crash(struct rig *rig);

/* The value is `text`, padded with dots to `size`. A TTL of 0 is none. */
bool client_try_put(struct rig *rig, const char *key, const char *text, size_t size,
                    uint64_t ttl_ns);
void client_put(struct rig *rig, const char *key, const char *text, size_t size);
void client_put_expiring(struct rig *rig, const char *key, const char *text, uint64_t ttl_ns);
void client_delete(struct rig *rig, const char *key);
void client_truncate(struct rig *rig, const char *set, uint64_t cutoff);

/* Puts the keys PREFIX0, PREFIX1 and so on, each with its own name as the text. */
void client_fill(struct rig *rig, const char *prefix, size_t count, size_t size);
void client_expect_filled(struct rig *rig, const char *prefix, size_t count);

/* The value without its padding, or "(absent)", or "(failed)" with the cause in the rig's error. */
struct numbered client_get(struct rig *rig, const char *key);

#define client_expect(rig, key, expected)                                                          \
    do {                                                                                           \
        struct numbered found = client_get(rig, key);                                              \
        ck_assert_str_eq(found.text, expected);                                                    \
    } while (0)

#define ABSENT "(absent)"
#define FAILED "(failed)"

/* The index's view of a record or a tombstone, which must exist. */
struct record client_stat(struct rig *rig, const char *key);

struct raid_report client_raid(struct rig *rig, bool erase);

/* The file that holds a text, and where in that file the text begins. It must be on the disk. */
struct path client_file_of(struct rig *rig, const char *text);
size_t client_offset_of(struct rig *rig, const char *text);

/* The file must exist. */
struct sim_file_view client_view(struct rig *rig, const char *path);

bool client_disk_holds(struct rig *rig, const char *text);
