/* A bulletin has an entry for each feed, with its size in front: a byte for the form, 1; a hash of
 * the names of the namespace and the destination, and one of the settings that decide what the
 * topics hold, in 8 bytes each; the partitions for which messages may yet land; and to the end the
 * receipts, each an origin in 8 bytes, its partitions, and a time in a varint. */
#include "shipper/kafka/bulletin.h"

#include "shipper/kafka/internal.h"

#define ENTRY_FORM 1

static uint64_t hash_of_names(const struct feed *feed)
{
    return checksum(slice_of_text(feed->standing.name),
                    checksum(slice_of_text(feed->keyspace->config->name), 0));
}

/* A master that publishes less, or elsewhere, cannot vouch for this node's feed. */
static uint64_t hash_of_settings(const struct feed *feed)
{
    struct buffer bytes = {0};
    key_filter_encode(&feed->standing.filter, &bytes);
    buffer_put_u8(&bytes, feed->standing.ships_deletes);
    uint64_t hash = checksum(buffer_slice(&bytes), feed->topics.layout);
    buffer_free(&bytes);
    return hash;
}

static void write_entry(const struct feed *feed, struct buffer *into)
{
    struct buffer entry = {0};
    buffer_put_u8(&entry, ENTRY_FORM);
    buffer_put_u64(&entry, hash_of_names(feed));
    buffer_put_u64(&entry, hash_of_settings(feed));
    partitions_encode(fence_may_land(feed), &entry);

    const struct receipts *receipts = &feed->share.receipts;
    for (size_t i = 0; i < receipts->list.count; i++) {
        buffer_put_u64(&entry, receipts->list.items[i].origin);
        partitions_encode(receipts->list.items[i].partitions, &entry);
        buffer_put_varint(&entry, receipts->list.items[i].time);
    }
    buffer_put_sized(into, buffer_slice(&entry));
    buffer_free(&entry);
}

void bulletin_write(const struct shipper *shipper, struct buffer *into)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        for (size_t f = 0; f < keyspace->feeds.count; f++) {
            write_entry(keyspace->feeds.items[f], into);
        }
    }
}

static void read_receipts(struct feed *feed, struct reader *entry)
{
    while (entry->rest.size > 0) {
        struct receipt receipt = {.origin = reader_u64(entry)};
        receipt.partitions = partitions_decode(entry);
        receipt.time = reader_varint(entry);
        if (!entry->failed) {
            share_take_receipt(feed, &receipt);
        }
    }
}

/* A node that says nothing that this feed can read may have anything on its way. */
static void read_for_feed(struct feed *feed, const char *node, struct slice bytes)
{
    struct partitions may_land = PARTITIONS_ALL;
    uint64_t names = hash_of_names(feed);
    for (struct reader entries = reader_of(bytes); entries.rest.size > 0;) {
        struct reader entry = reader_of(reader_sized(&entries));
        if (reader_u8(&entry) != ENTRY_FORM || reader_u64(&entry) != names) {
            continue;
        }

        uint64_t settings = reader_u64(&entry);
        struct partitions told = partitions_decode(&entry);
        may_land = entry.failed ? PARTITIONS_ALL : told;
        if (settings == hash_of_settings(feed)) {
            read_receipts(feed, &entry);
        }
    }
    fence_note_rival(feed, node, may_land);
}

void bulletin_read(struct shipper *shipper, const char *node, struct slice bytes)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        for (size_t f = 0; strcmp(node, keyspace->own->name) != 0 && f < keyspace->feeds.count;
             f++) {
            read_for_feed(keyspace->feeds.items[f], node, bytes);
        }
    }
}

void bulletin_serve(struct shipper *shipper, struct partitions served)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        for (size_t f = 0; f < keyspace->feeds.count; f++) {
            share_serve(keyspace->feeds.items[f], served);
        }
    }
}
