/* What the nodes say of themselves in the registry, and who of them is alive. */
#pragma once

#include "cluster/map.h"
#include "cluster/registry.h"

/* How far a namespace on a device had come. A node that cannot show as much has lost data. */
struct progress {
    uint32_t namespace_id; /* site_id of its name */
    uint64_t origin;
    uint64_t clock;
};

struct progresses {
    LIST(struct progress) list;
};

void progresses_encode(const struct progresses *progress, struct buffer *into);
void progresses_decode(struct progresses *progress, struct reader *reader);

struct report {
    uint64_t lease;         /* under which it was written */
    uint64_t stamp_ceiling; /* the node stamps no write above this */
    uint64_t map_version;   /* that it acts on */
    bool is_ready;
    bool is_seeking; /* it has found no map that it can use */

    /* Over all namespaces, for operators. */
    uint64_t records;
    uint64_t tombstones;
    uint64_t mastered_records;
    uint64_t mastered_tombstones;

    struct progresses progress;
    struct buffer offer;   /* while it seeks: the last map that it has acted on, if any */
    struct buffer feeds;   /* how far its partitions have been published to Kafka */
    struct buffer witness; /* around a rebuild: what it has seen of the others (`witness.h`) */
};

void report_free(struct report *report);

/* Tombstones count: they may be deletes that no other site has yet. */
bool report_has_data(const struct report *report);

void report_encode(const struct report *report, struct buffer *into);

struct presence {
    char name[NAME_SIZE];
    uint64_t lease;
    struct report report; /* zeroed if there is none */
    uint64_t revision;    /* of that */
};

/* Zeroed, it is empty. */
struct roll {
    LIST(struct presence) nodes;
};

void roll_free(struct roll *roll);

/* Replaces the roll. It fails on a report that it cannot read, since that may hold a ceiling. */
bool roll_read(struct roll *roll, const struct registry_call *call, struct error *error);

/* The revision of the latest report. */
uint64_t roll_revision(const struct roll *roll);

/* An empty one for a node that is unknown. */
const struct presence *roll_find(const struct roll *roll, const char *name);

/* Whether a member still has the lease under which it joined. */
bool roll_is_up(const struct roll *roll, const struct member *member);

/* The report of a node that is alive, if it is from its present lease; else an empty one. */
const struct report *presence_report(const struct presence *presence);
