#include "server/resp/session.h"

#include "server/resp/move.h"

#include <stdlib.h>

/* Its place in the session's list, and about as much in the store. */
#define WATCH_MEMORY_SIZE (2 * sizeof(struct watched_key))

void session_free(struct session *session)
{
    outbox_free(&session->outbox);
    session_clear_progress(session);
    session_end_transaction(session);
    free(session->name);
    free(session->library_name);
    free(session->library_version);
    free(session->written);
}

void session_check_login(struct session *session, const struct node *node)
{
    const struct config *config = node_config(node);
    session->is_logged_in = config->user_count == 0 || access_user(config, &session->login) != NULL;
    session->roles = access_roles(config, &session->login);
    session->reloads = node_reloads(node).done;
}

void session_clear_progress(struct session *session)
{
    struct call_progress *progress = &session->progress;
    if (progress->move != NULL) {
        move_release(progress->move);
    }
    buffer_free(&progress->gathered.bytes);
    *progress = (struct call_progress){0};
}

void session_unwatch(struct session *session)
{
    struct transaction *transaction = &session->transaction;
    for (size_t i = 0; i < transaction->watched.count; i++) {
        const struct watched_key *key = &transaction->watched.items[i];
        store_unwatch(key->store, &key->watch);
    }
    free(transaction->watched.items);
    memset(&transaction->watched, 0, sizeof transaction->watched);
}

void session_end_transaction(struct session *session)
{
    session_unwatch(session);
    buffer_free(&session->transaction.queued);
    session->transaction = (struct transaction){0};
}

size_t session_memory_size(const struct session *session)
{
    return session->progress.gathered.bytes.capacity + session->transaction.queued.capacity +
           session->transaction.watched.capacity * WATCH_MEMORY_SIZE;
}
