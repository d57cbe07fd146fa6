/* Runs the requests that a client has sent, in order, for one turn. It knows nothing of sockets. */
#pragma once

#include "server/resp/call.h"

#define RUN_LENGTH_MAX STORE_PREFETCH_COUNT

/* No command runs while this much of a connection's replies is unsent. */
#define UNSENT_SIZE_MAX (4 * MIB)
#define UNSENT_SIZE_BEFORE_LOGIN (4 * KIB)

/* A request that is parsed, and has not run. */
struct queued_request {
    const struct command *command;
    size_t first_argument;
    size_t argument_count;
    size_t size;
    struct store_key key;
};

/* The working space of a turn, which all connections share. */
struct pipeline {
    struct call call;
    struct parsed parsed;
    struct queued_request run[RUN_LENGTH_MAX];
    size_t run_length;
};

/* Why a turn ended, which is what the connection needs next. */
enum need {
    NEED_INPUT,
    NEED_TURN,
    NEED_ROOM,     /* its replies must leave first */
    NEED_RECORDS,  /* those that the call wants, from the call's store */
    NEED_SHIPPING, /* or the deadline of the session's progress */
    NEED_MASTER,   /* for the partition of its next command */
    NEED_WAKING,
    NEED_CLOSING, /* once its replies have left */
};

static inline bool pipeline_has_room(const struct session *session)
{
    const struct outbox *outbox = &session->outbox;
    size_t limit = session->is_logged_in ? UNSENT_SIZE_MAX : UNSENT_SIZE_BEFORE_LOGIN;
    return outbox_size(outbox) + outbox->spans.count * sizeof(struct span) < limit;
}

/* Takes the requests that have run off the front of `input`. */
enum need pipeline_run(struct pipeline *pipeline, struct session *session, struct parser *parser,
                       struct slice *input);

/* Releases its working memory. It stays usable. */
void pipeline_free_scratch(struct pipeline *pipeline);
