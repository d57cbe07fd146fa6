/* What a node has last seen of the members' reports. It is kept on the node's disk, and shows when
 * etcd, or a member that etcd has forgotten, has gone back in time. It is plain state, with no I/O.
 *
 * Sealed (`sealing.h`), in varints: the map's id and version; the number of members; and for each
 * its name with its size, the revision, and its progress as in a report. */
#pragma once

#include "cluster/roll.h"

struct testimony {
    char name[NAME_SIZE];
    uint64_t revision;          /* of its report */
    struct progresses progress; /* when it was last up */
};

/* Zeroed, it has seen nothing. */
struct witness {
    uint64_t map_id;
    uint64_t map_version;
    LIST(struct testimony) members;
};

void witness_free(struct witness *witness);

/* Takes in a map that this node acts on, and the roll that came with it. */
void witness_see(struct witness *witness, const struct map *map, const struct roll *roll);

/* Whether etcd has the map that was last seen, but an earlier report than was seen with it. Then it
 * is from a snapshot, and a later map may have been acted on. */
bool witness_sees_rollback(const struct witness *witness, const struct map *map,
                           const struct roll *roll);

/* How far a member was seen to have come; nowhere if it is unknown. */
const struct progresses *witness_progress(const struct witness *witness, const char *name);

void witness_encode(const struct witness *witness, struct buffer *into);
/* Replaces `witness`. On failure it has seen nothing. */
bool witness_decode(struct witness *witness, struct slice bytes, struct error *error);
