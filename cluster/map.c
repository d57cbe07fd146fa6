#include "cluster/map.h"

#include "cluster/sealing.h"

#include <stdio.h>
#include <stdlib.h>

void map_free(struct map *map)
{
    free(map->members.items);
    free(map->decrees.list.items);
    *map = (struct map){0};
}

void map_copy(struct map *into, const struct map *from)
{
    map_free(into);
    *into = *from;
    into->members.items =
        memory_copy(from->members.items, from->members.count * sizeof(struct member));
    into->members.capacity = from->members.count;
    into->decrees = (struct decrees){0};
    for (size_t i = 0; i < from->decrees.list.count; i++) {
        LIST_PUSH(into->decrees.list, from->decrees.list.items[i]);
    }
}

struct member *map_find(const struct map *map, const char *name)
{
    for (size_t i = 0; i < map->members.count; i++) {
        if (strcmp(map->members.items[i].name, name) == 0) {
            return &map->members.items[i];
        }
    }
    return NULL;
}

struct member *map_add(struct map *map, const char *name)
{
    LIST_PUSH(map->members, (struct member){0});
    struct member *member = &map->members.items[map->members.count - 1];
    for (; member > map->members.items && strcmp(member[-1].name, name) > 0; member--) {
        member[0] = member[-1];
    }
    *member = (struct member){0};
    (void)snprintf(member->name, sizeof member->name, "%s", name);
    return member;
}

void map_remove(struct map *map, const struct member *member)
{
    size_t place = (size_t)(member - map->members.items);
    memmove(&map->members.items[place], member + 1,
            (--map->members.count - place) * sizeof *member);
}

struct member *map_master(const struct map *map, unsigned partition)
{
    for (size_t i = 0; i < map->members.count; i++) {
        if (partitions_have(&map->members.items[i].mastered, partition)) {
            return &map->members.items[i];
        }
    }
    return NULL;
}

struct partitions map_with_copies(const struct map *map, unsigned count)
{
    struct partitions enough = {0};
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        unsigned copies = 0;
        for (size_t i = 0; i < map->members.count; i++) {
            copies += partitions_have(&map->members.items[i].in_sync, partition) ? 1 : 0;
        }
        if (copies >= count) {
            partitions_add(&enough, partition);
        }
    }
    return enough;
}

struct partitions map_lagging(const struct map *map)
{
    struct partitions lagging = {0};
    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *member = &map->members.items[i];
        lagging = partitions_either(lagging, partitions_without(member->held, member->in_sync));
    }
    return lagging;
}

struct partitions map_leaving(const struct map *map)
{
    struct partitions leaving = {0};
    for (size_t i = 0; i < map->members.count; i++) {
        leaving = partitions_either(leaving, map->members.items[i].leaving);
    }
    return leaving;
}

static bool is_same(const struct map *one, const struct map *other)
{
    struct buffer bytes[2] = {0};
    map_encode(one, &bytes[0]);
    map_encode(other, &bytes[1]);
    bool is_equal = slice_equal(buffer_slice(&bytes[0]), buffer_slice(&bytes[1]));
    buffer_free(&bytes[0]);
    buffer_free(&bytes[1]);
    return is_equal;
}

static void prune_runners_up(struct map *map)
{
    struct partitions safe = map_with_copies(map, 2);
    for (size_t i = 0; i < map->members.count; i++) {
        struct member *member = &map->members.items[i];
        struct partitions behind = partitions_without(member->held, member->in_sync);
        member->runner_up = partitions_without(partitions_both(member->runner_up, behind), safe);
    }
}

/* Every partition is held and mastered, so a member that has gone shows in those that are left. */
bool map_advance(struct map *next, const struct map *map)
{
    prune_runners_up(next);
    if (is_same(next, map)) {
        return false;
    }

    next->version = MAX(next->version, map->version + 1);
    bool has_moved = next->members.count != map->members.count;
    bool has_changed = false;
    for (size_t i = 0; i < next->members.count; i++) {
        const struct member *member = &next->members.items[i];
        const struct member *before = map_find(map, member->name);
        if (before == NULL) {
            has_moved = true;
            continue;
        }
        has_moved |= !partitions_are_equal(member->held, before->held);
        has_changed |= !partitions_are_equal(member->mastered, before->mastered) ||
                       strcmp(member->url, before->url) != 0;
        if (!partitions_contain(before->succeeding, member->succeeding)) {
            next->succession_version = next->version;
        }
    }
    next->placed_version = has_moved ? next->version : next->placed_version;
    next->layout_version = has_moved || has_changed ? next->version : next->layout_version;
    return true;
}

struct site_name map_wire_name(const char *site, const struct member *member)
{
    struct site_name name;
    (void)snprintf(name.text, sizeof name.text, "%s/%s", site, member->name);
    return name;
}

void map_layout(const struct map *map, const char *site, struct layout *layout)
{
    (void)snprintf(layout->site, sizeof layout->site, "%s", site);
    layout->version = map->layout_version;
    layout->placed_version = map->placed_version;
    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *member = &map->members.items[i];
        struct layout_node node = {.held = member->held, .mastered = member->mastered};
        memcpy(node.name, map_wire_name(site, member).text, sizeof node.name);
        memcpy(node.url, member->url, sizeof node.url);
        LIST_PUSH(layout->nodes, node);
    }
}

static void encode_member(const struct member *member, struct buffer *into)
{
    buffer_put_sized(into, slice_of_text(member->name));
    buffer_put_sized(into, slice_of_text(member->rack));
    buffer_put_sized(into, slice_of_text(member->url));
    buffer_put_sized(into, slice_of_text(member->resp.host));
    buffer_put_varint(into, member->resp.port);
    buffer_put_varint(into, member->lease);
    buffer_put_varint(into, member->down_since);
    buffer_put_u8(into, member->is_draining);

    const struct partitions choices[] = {member->held,     member->in_sync,  member->joining,
                                         member->leaving,  member->mastered, member->succeeding,
                                         member->runner_up};
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        partitions_encode(choices[i], into);
    }
}

void map_encode(const struct map *map, struct buffer *into)
{
    size_t start = sealing_begin(into);
    const uint64_t numbers[] = {map->id,
                                map->version,
                                map->layout_version,
                                map->placed_version,
                                map->succession_version,
                                map->stamp_floor,
                                map->members.count};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        buffer_put_varint(into, numbers[i]);
    }
    for (size_t i = 0; i < map->members.count; i++) {
        encode_member(&map->members.items[i], into);
    }
    decrees_encode(&map->decrees, into);
    sealing_end(into, start);
}

/* Such a text goes into replies and URLs as it is. */
static void read_word(struct reader *reader, char *word, size_t size)
{
    struct slice text = reader_sized(reader);
    for (size_t i = 0; i < text.size && !reader->failed; i++) {
        if (i == size - 1 || text.data[i] <= ' ' || text.data[i] > '~') {
            reader_fail(reader);
        } else {
            word[i] = (char)text.data[i];
        }
    }
}

static struct member decode_member(struct reader *reader)
{
    struct member member = {0};
    read_word(reader, member.name, sizeof member.name);
    read_word(reader, member.rack, sizeof member.rack);
    read_word(reader, member.url, sizeof member.url);
    read_word(reader, member.resp.host, sizeof member.resp.host);
    member.resp.port = (uint16_t)reader_count(reader, UINT16_MAX);
    member.lease = reader_varint(reader);
    member.down_since = reader_varint(reader);
    member.is_draining = reader_u8(reader) != 0;

    struct partitions *choices[] = {&member.held,     &member.in_sync,  &member.joining,
                                    &member.leaving,  &member.mastered, &member.succeeding,
                                    &member.runner_up};
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        *choices[i] = partitions_decode(reader);
    }
    return member;
}

static bool is_sound(const struct map *map)
{
    struct partitions mastered = {0};
    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *member = &map->members.items[i];
        if (!config_is_name(slice_of_text(member->name)) ||
            (i > 0 && strcmp(member[-1].name, member->name) >= 0) ||
            !partitions_contain(member->held, member->in_sync) ||
            !partitions_contain(member->in_sync, member->mastered) ||
            partitions_meet(mastered, member->mastered)) {
            return false;
        }
        mastered = partitions_either(mastered, member->mastered);
    }
    return map->id != 0 && partitions_are_all(mastered);
}

bool map_decode(struct map *map, struct slice bytes, struct error *error)
{
    struct reader reader;
    map_free(map);
    if (!sealing_open(bytes, &reader, error)) {
        return false;
    }

    uint64_t *numbers[] = {&map->id,
                           &map->version,
                           &map->layout_version,
                           &map->placed_version,
                           &map->succession_version,
                           &map->stamp_floor};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        *numbers[i] = reader_varint(&reader);
    }
    for (uint64_t left = reader_count(&reader, CLUSTER_NODES_MAX); left > 0; left--) {
        struct member member = decode_member(&reader);
        LIST_PUSH(map->members, member);
    }
    decrees_decode(&map->decrees, &reader);

    if (!reader_finished(&reader) || !is_sound(map)) {
        map_free(map);
        return error_set(error, ERROR_DAMAGED, "it is malformed");
    }
    return true;
}
