#include "server/resp/move.h"

#include "server/resp/call.h"
#include "server/resp/handlers.h"

#include <stdlib.h>

#define ATTEMPTS_MAX 16

enum move_state {
    MOVE_UNDER_WAY,
    MOVE_DONE,
    MOVE_OVERTAKEN, /* the source has changed */
    MOVE_FAILED,
};

struct place {
    size_t namespace_index;
    struct version version;
};

struct move {
    struct node *node;
    struct session *session; /* NULL once it has let go */
    enum delete_policy policy;
    uint8_t key_bytes[KEY_SIZE_MAX];
    struct store_key key;
    struct place source;
    struct place copy;

    struct store_waiter waiter;
    enum move_state state;
    struct error error;
};

void move_release(struct move *move)
{
    move->session = NULL;
    if (move->state != MOVE_UNDER_WAY) {
        free(move);
    }
}

static void finish(struct move *move, enum move_state state, const struct error *error)
{
    move->state = state;
    if (error != NULL) {
        move->error = *error;
    }

    if (move->session == NULL) {
        free(move);
    } else {
        move->session->wake(move->session->context);
    }
}

/* STORE_ABSENT if the record is no longer the one that the move knows. */
static enum store_result delete_at(struct move *move, struct place place,
                                   struct store_access *access)
{
    struct store *store = node_store(move->node, place.namespace_index);
    struct record record;
    if (store_stat(store, &move->key.digest, access, &record) != STORE_OK ||
        version_compare(record.version, place.version) != 0) {
        return STORE_ABSENT;
    }
    return records_delete(store, &move->key, RECORD_DELETED, move->policy, access);
}

static void finish_stopping(struct move *move)
{
    error_set(&move->error, ERROR_BUSY, "the node is stopping");
    finish(move, MOVE_FAILED, NULL);
}

static void finish_in_both(struct move *move, const struct error *error)
{
    struct error explained = *error;
    error_wrap(&explained, "the key was copied, and the move could not be completed or undone");
    finish(move, MOVE_FAILED, &explained);
}

static void on_taken_back(void *context, const struct error *error)
{
    struct move *move = context;
    if (error != NULL) {
        finish_in_both(move, error);
    } else {
        finish(move, move->error.code == ERROR_NONE ? MOVE_OVERTAKEN : MOVE_FAILED, NULL);
    }
}

/* No reply says that nothing has moved while a crash could still bring the copy back. */
static void take_back(struct move *move)
{
    struct store *store = node_store(move->node, move->copy.namespace_index);
    struct store_access access = {0};
    if (store == NULL) {
        finish_stopping(move);
    } else if (delete_at(move, move->copy, &access) == STORE_FAILED) {
        finish_in_both(move, &access.error);
    } else {
        move->waiter.done = on_taken_back;
        store_await(store, &move->waiter, access.commit);
    }
}

/* A delete whose commit failed can still turn up after a crash, so the copy has to stay. */
static void on_deleted(void *context, const struct error *error)
{
    if (error == NULL) {
        finish(context, MOVE_DONE, NULL);
    } else {
        finish_in_both(context, error);
    }
}

static void on_copied(void *context, const struct error *error)
{
    struct move *move = context;
    if (error != NULL) {
        finish(move, MOVE_FAILED, error);
        return;
    }

    /* Whether the source has changed cannot be told any more, so both stay. */
    if (node_store(move->node, move->source.namespace_index) == NULL) {
        finish_stopping(move);
        return;
    }

    struct store_access access = {0};
    enum store_result result = delete_at(move, move->source, &access);
    if (result == STORE_FAILED) {
        move->error = access.error;
    }
    if (result != STORE_OK) {
        take_back(move);
        return;
    }

    move->waiter.done = on_deleted;
    store_await_reply(node_store(move->node, move->source.namespace_index), &move->waiter,
                      access.commit);
}

/* The call is in the namespace of the copy, which it has just written. */
static void await_copy(struct call *call, struct place source, struct version copy_version)
{
    struct move *move = memory_new(1, sizeof *move);
    move->node = call->node;
    move->session = call->session;
    move->policy = call->session->delete_policy;
    move->source = source;
    move->copy = (struct place){call->namespace_index, copy_version};

    struct slice key = call->key->text;
    memcpy(move->key_bytes, key.data, key.size);
    move->key = (struct store_key){slice_of(move->key_bytes, key.size), call->key->digest};

    move->waiter = (struct store_waiter){.done = on_copied, .context = move};
    store_await_reply(call->store, &move->waiter, call->access.commit);
    call_note_write(call);
    call->session->progress.move = move;
    call->outcome = CALL_SUSPEND;
}

static void attempt(struct call *call, size_t database)
{
    struct record record;
    bool exists = false;
    if (!call_read_any(call, &record, &exists)) {
        return;
    }
    if (!exists) {
        reply_integer(call->reply, 0);
        return;
    }

    struct place source = {call->namespace_index, record.version};
    bool is_copied = false;
    call_use_namespace(call, database);
    bool goes_on = call_put_copy(call, call->key, &record, false, &is_copied);
    if (goes_on && is_copied) {
        await_copy(call, source, record.version);
    } else if (goes_on) {
        reply_integer(call->reply, 0);
    }
    call_use_namespace(call, source.namespace_index);
}

/* Returns whether another attempt is due. */
static bool conclude(struct call *call, struct call_progress *progress)
{
    struct move *move = progress->move;
    if (move->state == MOVE_UNDER_WAY) {
        call->outcome = CALL_SUSPEND;
        return false;
    }
    if (move->state == MOVE_DONE) {
        reply_integer(call->reply, 1);
        return false;
    }
    if (move->state == MOVE_FAILED) {
        return call_error(call, "%s", error_line_of(&move->error).text);
    }

    move_release(move);
    progress->move = NULL;
    return ++progress->count < ATTEMPTS_MAX ||
           call_error(call, "TRYAGAIN the key is written too often to be moved");
}

void run_move(struct call *call)
{
    struct call_progress *progress = &call->session->progress;
    size_t database = 0;
    if (call->cluster != NULL) {
        call_error(call, "ERR MOVE is not allowed in cluster mode");
        return;
    }
    if (!call_database(call, call->arguments[2], &database)) {
        return;
    }

    if (database == call->namespace_index) {
        call_error(call, "ERR source and destination objects are the same");
    } else if (progress->move == NULL || conclude(call, progress)) {
        attempt(call, database);
    }
}
