/* What a connection's commands share. It knows nothing of sockets. */
#pragma once

#include "server/access.h"
#include "server/node.h"
#include "server/records.h"
#include "server/resp/endpoint.h"
#include "server/resp/outbox.h"
#include "server/resp/routing.h"

#include <sys/queue.h>

struct command;
struct move;

/* What a parked command keeps. It is zero when a command first runs. */
struct call_progress {
    bool is_used;     /* set it with any other field, or that is not cleared for the next command */
    unsigned fetches; /* in a row that got it no further */
    uint64_t position;
    uint64_t examined;
    size_t count;
    uint64_t deadline_ns;
    struct reply gathered;
    struct move *move;
};

struct watched_key {
    struct store *store;
    struct store_watch watch;
};

struct transaction {
    bool is_open;
    bool is_spoiled; /* a command was refused, so none may run */
    unsigned roles;  /* that its commands need */
    size_t count;
    struct buffer queued; /* for each command, a varint count and that many sized arguments */
    LIST(struct watched_key) watched;

    /* In a cluster. */
    struct reach reach;
    uint64_t watched_layout; /* its version at the first WATCH */
};

struct session {
    uint64_t id;
    TAILQ_ENTRY(session) in_all;
    callback_fn wake;  /* has a suspended command run again, soon */
    callback_fn close; /* frees the session; not for the one whose command runs */
    void *context;

    char *name; /* these three are NULL unless the client has set them */
    char *library_name;
    char *library_version;
    struct endpoint address;
    struct endpoint local_address;
    uint64_t opened_ns;
    const struct command *last_command;

    struct login login;
    struct login certificate_login; /* what RESET goes back to */
    bool is_logged_in;              /* or the node has no users */
    unsigned roles;
    uint64_t reloads; /* of the node, when these two were worked out */

    size_t database;
    enum delete_policy delete_policy;
    bool is_ending;    /* no more commands run */
    uint64_t *written; /* for each namespace, a stamp at or after its last write; 0: none */
    struct transaction transaction;
    struct call_progress progress;
    struct hindrance hindrance;
    struct outbox outbox;
};

TAILQ_HEAD(sessions, session);

/* Frees what it holds. The stores must still be open. */
void session_free(struct session *session);

/* Works out what its login is worth now. */
void session_check_login(struct session *session, const struct node *node);

void session_clear_progress(struct session *session);

void session_unwatch(struct session *session);

/* Drops the queued commands and the watches. */
void session_end_transaction(struct session *session);

/* What it holds besides its outbox. */
size_t session_memory_size(const struct session *session);
