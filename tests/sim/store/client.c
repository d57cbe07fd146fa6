#include "tests/sim/store/client.h"

#include <stdio.h>
#include <stdlib.h>

#define PADDING '.'

struct numbered numbered(const char *prefix, size_t number)
{
    struct numbered name;
    (void)snprintf(name.text, sizeof name.text, "%s%zu", prefix, number);
    return name;
}

struct rig *client_start(uint64_t seed)
{
    struct rig *rig = rig_new(seed);
    client_open(rig);
    return rig;
}

void client_open(struct rig *rig)
{
    if (!rig_open(rig)) {
        ck_abort_msg("the store does not open: %s", rig->error.message);
    }
}

void client_crash(struct rig *rig)
{
    rig_cut_power(rig, SIM_LOSE_ALL);
    client_open(rig);
}

static bool finish(struct rig *rig, enum store_result result, const struct store_access *access)
{
    if (result == STORE_ABSENT) {
        return error_set(&rig->error, ERROR_NOT_FOUND, "there is no such record");
    }
    if (result != STORE_OK) {
        rig->error = access->error;
        return false;
    }
    return rig_commit(rig, access);
}

bool client_try_put(struct rig *rig, const char *key, const char *text, size_t size,
                    uint64_t ttl_ns)
{
    struct buffer body = {0};
    buffer_put_slice(&body, slice_of_text(text));
    if (body.size < size) {
        memset(buffer_reserve(&body, size - body.size), PADDING, size - body.size);
        body.size = size;
    }

    struct store_key name = store_key_of(slice_of_text(key));
    struct store_access access = {0};
    struct record record = {
        .kind = RECORD_STRING,
        .body = buffer_slice(&body),
        .expires_at_ms = ttl_ns == 0 ? 0 : store_now_ms(rig->store) + ttl_ns / MILLISECOND,
    };
    enum store_result result = store_put(rig->store, &name, &access, &record);
    buffer_free(&body);
    return finish(rig, result, &access);
}

static void require(struct rig *rig, bool has_worked, const char *what)
{
    if (!has_worked) {
        ck_abort_msg("%s: %s", what, rig->error.message);
    }
}

void client_put(struct rig *rig, const char *key, const char *text, size_t size)
{
    require(rig, client_try_put(rig, key, text, size, 0), key);
}

void client_put_expiring(struct rig *rig, const char *key, const char *text, uint64_t ttl_ns)
{
    require(rig, client_try_put(rig, key, text, 0, ttl_ns), key);
}

void client_delete(struct rig *rig, const char *key)
{
    struct store_key name = store_key_of(slice_of_text(key));
    struct store_access access = {0};
    require(rig, finish(rig, store_delete(rig->store, &name, RECORD_DELETED, &access), &access),
            key);
}

void client_truncate(struct rig *rig, const char *set, uint64_t cutoff)
{
    struct slice name = slice_of_text(set == NULL ? "" : set);
    struct store_access access = {0};
    enum store_result result =
        store_truncate(rig->store, set == NULL ? NULL : &name, cutoff, &access);
    require(rig, finish(rig, result, &access), "the truncation");
}

void client_fill(struct rig *rig, const char *prefix, size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        struct numbered key = numbered(prefix, i);
        client_put(rig, key.text, key.text, size);
    }
}

void client_expect_filled(struct rig *rig, const char *prefix, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct numbered key = numbered(prefix, i);
        struct numbered found = client_get(rig, key.text);
        if (strcmp(found.text, key.text) != 0) {
            ck_abort_msg("%s is %s", key.text, found.text);
        }
    }
}

struct numbered client_get(struct rig *rig, const char *key)
{
    struct digest digest = digest_of(slice_of_text(key));
    struct store_access access = {0};
    struct record record;
    enum store_result result = rig_read(rig, &digest, &access, &record);
    if (result != STORE_OK) {
        return result == STORE_ABSENT ? (struct numbered){ABSENT} : (struct numbered){FAILED};
    }

    size_t size = record.body.size;
    while (size > 0 && record.body.data[size - 1] == PADDING) {
        size--;
    }

    struct numbered value = {"(garbled)"};
    if (size < sizeof value.text && slice_equal(record.key, slice_of_text(key))) {
        (void)snprintf(value.text, sizeof value.text, "%.*s", (int)size,
                       size == 0 ? "" : (const char *)record.body.data);
    }
    return value;
}

struct record client_stat(struct rig *rig, const char *key)
{
    struct digest digest = digest_of(slice_of_text(key));
    struct store_access access = {0};
    struct record record;
    ck_assert_int_eq(store_stat_any(rig->store, &digest, &access, &record), STORE_OK);
    return record;
}

struct raid_report client_raid(struct rig *rig, bool erase)
{
    struct raid_report report = {0};
    require(rig, rig_raid(rig, erase, &report), "the raid");
    return report;
}

struct path client_file_of(struct rig *rig, const char *text)
{
    const char *found = sim_disk_find(rig->disk, slice_of_text(text));
    ck_assert_msg(found != NULL, "no file holds %s", text);

    struct path path;
    (void)snprintf(path.text, sizeof path.text, "%s", found);
    return path;
}

size_t client_offset_of(struct rig *rig, const char *text)
{
    struct slice bytes = client_view(rig, client_file_of(rig, text).text).bytes;
    const uint8_t *found = memmem(bytes.data, bytes.size, text, strlen(text));
    ck_assert_ptr_nonnull(found);
    return (size_t)(found - bytes.data);
}

struct sim_file_view client_view(struct rig *rig, const char *path)
{
    struct sim_file_view view;
    ck_assert_msg(sim_disk_view_file(rig->disk, path, &view), "there is no file %s", path);
    return view;
}

bool client_disk_holds(struct rig *rig, const char *text)
{
    return sim_disk_find(rig->disk, slice_of_text(text)) != NULL;
}
