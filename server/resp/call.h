/* One run of one command: all that a handler sees. It knows nothing of sockets.
 *
 * A handler writes exactly one reply, or parks. A parked command loses what it has replied, and
 * runs again from its start with the same arguments. So it reads all that it needs before it
 * writes, and keeps in `progress` the work that it must not repeat. */
#pragma once

#include "server/resp/atomic.h"
#include "server/resp/parser.h"
#include "server/resp/resp_server.h"
#include "server/resp/session.h"

#define TURN_NS (2 * MILLISECOND)
#define FETCH_COUNT_MAX 256
#define PATTERN_SIZE_MAX KEY_SIZE_MAX
#define REPLY_SIZE_MAX (256 * MIB)

struct cluster;
struct command_index;
struct scripts;

enum outcome {
    CALL_DONE,
    CALL_FETCH,          /* run again once `wanted` is in memory */
    CALL_YIELD,          /* run again when others have had a turn */
    CALL_AWAIT_SHIPPING, /* run again when more has shipped, or at the progress's deadline */
    CALL_HOLD,           /* it has not begun: try again when its partition may have a master */
    CALL_SUSPEND,        /* run again when the session is woken */
};

struct resp_limits {
    size_t request_size;
    size_t transaction_size;
    size_t connections;
};

struct call {
    /* For the server's life. */
    struct node *node;
    const struct command_index *commands;
    struct scripts *scripts;
    struct sessions *sessions;
    struct resp_stats *stats;
    struct resp_limits limits;
    struct buffer scratch;
    LIST(struct bin_change) changes;

    /* For a connection's turn. */
    struct session *session;
    struct reply *reply;
    struct store *store; /* of `namespace_index`; NULL unless the node is ready */
    size_t namespace_index;
    const struct cluster *cluster; /* NULL for a lone node, and while the node opens */

    /* For a transaction or a script. */
    struct atomic atomic;
    struct confinement confinement;

    /* For one command. */
    const struct command *command;
    const struct slice *arguments; /* the first is its name */
    size_t count;
    const struct store_key *key; /* its first key, if it takes any */
    size_t reply_start;
    struct store_access access;
    enum outcome outcome;
    bool has_store_failed;
    bool ends_turn; /* it took so long that others come first */
    size_t wanted_count;
    struct digest wanted[FETCH_COUNT_MAX];
};

/* Releases the memory of `scratch` and `changes`. The call stays usable. */
void call_free_scratch(struct call *call);

/* Replaces what the command has replied by an error. Returns false. */
bool call_error(struct call *call, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool call_syntax_error(struct call *call);
bool call_arity_error(struct call *call);
bool call_reply_size_error(struct call *call);

/* These return false when the command is over: it has replied with an error, or has parked. */

/* True for STORE_OK and STORE_ABSENT. `digest` is what to fetch after STORE_COLD, or NULL. */
bool call_check(struct call *call, enum store_result result, const struct digest *digest);
bool call_integer(struct call *call, struct slice text, int64_t *value);
bool call_check_pattern(struct call *call, struct slice pattern);
/* Whether the reply, with what the progress has gathered, is within its limit. */
bool call_check_reply_size(struct call *call);
/* Reads the first key, which must be absent or of this kind. */
bool call_read(struct call *call, enum record_kind kind, struct record *record, bool *exists);

/* The same for a record of any kind. */
bool call_read_any(struct call *call, struct record *record, bool *exists);
/* The same for a hash. An absent key reads as a record without bins. */
bool call_read_hash(struct call *call, struct record *record);
/* The number of a namespace. */
bool call_database(struct call *call, struct slice text, size_t *index);

/* Stores `record` under another key, unless that is taken and must not be replaced. */
bool call_put_copy(struct call *call, const struct store_key *key, struct record *record,
                   bool may_replace, bool *is_copied);
/* Changes the bins of the first key, which keeps its expiry. The caller sets the changes. */
bool call_merge(struct call *call, struct merge *merge);
/* Deletes by the connection's policy. */
bool call_delete(struct call *call, const struct store_key *key);

static inline bool call_put_string(struct call *call, const struct store_key *key,
                                   struct slice value, uint64_t expiry)
{
    struct record record = {.kind = RECORD_STRING, .body = value};
    return call_check(call, records_put(call->store, key, expiry, &call->access, &record), NULL);
}

/* The key in an argument. */
static inline struct store_key call_key_at(const struct call *call, size_t index)
{
    return index == 1 ? *call->key : store_key_of(call->arguments[index]);
}

/* How many records one fetch may ask for, so that it holds a bounded amount of memory. */
size_t call_fetch_limit(const struct call *call);

/* Parks the command and adds a record to its fetch. False if the fetch is full. */
bool call_want(struct call *call, const struct digest *digest);

/* The command has got further, so its next cold record is worth a fetch again. */
static inline void call_note_progress(struct call *call)
{
    call->session->progress.fetches = 0;
    call->access.may_block = call->atomic.depth > 0;
}

/* Tells WAITSHIP that the command has written to its namespace. */
static inline void call_note_write(struct call *call)
{
    call->session->written[call->namespace_index] = store_last_stamp(call->store);
}

/* Goes on in another namespace. The reply still depends on what was done in the last. */
void call_use_namespace(struct call *call, size_t index);

/* The same, for the connection's later commands too. */
void call_select(struct call *call, size_t index);

/* The units and the base of a time in a command. */
struct time_form {
    int64_t unit_ms;
    bool is_relative;
};

/* Turns a time into Unix milliseconds, which may be negative. */
bool call_deadline(struct call *call, int64_t time, struct time_form form, int64_t *deadline_ms);
bool call_expiry_error(struct call *call);

/* Redis's name for the kind of a live record. */
static inline const char *type_name_of(enum record_kind kind)
{
    return kind == RECORD_STRING ? "string" : "hash";
}
