/* The snapshots that backups are reading. A snapshot keeps files on the disk that the store has
 * given up, so there are few of them, and one that its client has left is closed by a timer. */
#pragma once

#include "base/env.h"

/* The most that one read of a snapshot returns. */
#define SNAPSHOT_RANGE_SIZE ((uint64_t)1 << 20)

struct http_server;
struct snapshots;

struct snapshots *snapshots_new(struct env *env);

/* Closes them all. Call it when no job of a request runs, and before the stores close. */
void snapshots_free(struct snapshots *snapshots);

struct snapshots *http_server_snapshots(struct http_server *server);
