/* Watches on keys. The watched digests have an index of their own, in which an entry's `copies`
 * counts its watches and its `stamp` the changes since the first of them began. */
#include "store/internal.h"

#include <stdlib.h>

static struct entry *watched_entry(const struct store *store, const struct digest *digest)
{
    uint32_t number = index_find(store->journal.watched, digest);
    return number == 0 ? NULL : index_at(store->journal.watched, number);
}

/* Zero unless a record is live. Expiry, truncation and a failed commit show only in this. */
static struct version live_version(struct store *store, const struct digest *digest)
{
    struct store_access access = {0};
    struct record record;
    bool is_live = store_stat(store, digest, &access, &record) == STORE_OK;
    return is_live ? record.version : (struct version){0};
}

struct store_watch store_watch(struct store *store, const struct digest *digest)
{
    struct journal *journal = &store->journal;
    if (journal->watched == NULL) {
        journal->watched = memory_new(1, sizeof *journal->watched);
    }

    struct entry *entry = watched_entry(store, digest);
    if (entry == NULL) {
        entry = index_at(journal->watched, index_add(journal->watched, digest));
        entry->state = RECORD_STRING;
    }
    entry->copies++;
    return (struct store_watch){*digest, live_version(store, digest), entry->stamp};
}

bool store_has_changed(struct store *store, const struct store_watch *watch)
{
    return watched_entry(store, &watch->digest)->stamp != watch->changes ||
           version_compare(live_version(store, &watch->digest), watch->version) != 0;
}

void store_unwatch(struct store *store, const struct store_watch *watch)
{
    struct index *watched = store->journal.watched;
    uint32_t number = index_find(watched, &watch->digest);
    struct entry *entry = index_at(watched, number);
    entry->copies = entry->copies - 1U;
    if (entry->copies == 0) {
        index_remove(watched, number);
    }
}

void journal_tell_watches(struct store *store, const struct digest *digest)
{
    struct entry *entry = watched_entry(store, digest);
    if (entry != NULL) {
        entry->stamp++;
    }
}

void journal_free_watches(struct store *store)
{
    if (store->journal.watched != NULL) {
        index_free(store->journal.watched);
        free(store->journal.watched);
    }
}
